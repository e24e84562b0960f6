"""Methods as short as a third party's, for the transforms to complete."""

import numpy as np
import pytest

import optplug
from optplug import Method, State


def descend(problem, options):
    """Projected gradients with Barzilai and Borwein's step, halved until the value falls."""
    point, step = problem.evaluate(problem.x0), 1e-2
    while True:
        yield State(point)
        for _ in range(60):
            trial = problem.evaluate(problem.project(point.x - step * point.g))
            if trial.f < point.f:
                break
            step /= 2
        else:
            return
        s, y = trial.x - point.x, trial.g - point.g
        point, step = trial, s @ s / (s @ y) if s @ y > 0 else 4 * step


def sample(problem, options):
    """The best of random points, drawn ever nearer to the best so far."""
    rng, best = np.random.default_rng(0), problem.evaluate(problem.x0)
    for k in range(40):
        yield State(best)
        reach = 0.7**k * (problem.upper - problem.lower)
        points = problem.project(best.x + reach * rng.uniform(-1, 1, (40, problem.n)))
        values = problem.values(points)
        if values.min() < best.f:
            best = problem.point(points[values.argmin()], values.min())
    yield State(best)


@pytest.fixture
def boxed():
    return Method("boxed", descend, handles={"bounds"})


@pytest.fixture
def free():
    return Method("free", descend)


@pytest.fixture
def searcher():
    return Method("searcher", sample, handles={"bounds"}, derivatives=0, is_global=True)


@pytest.fixture(params=["mscg", "trstep", "trfbb", "boxed", "free"])
def method(request):
    """Each method that handles at most bounds."""
    own = request.param in ("boxed", "free")
    return request.getfixturevalue(request.param) if own else request.param


@pytest.fixture(scope="session")
def received():
    """A function that returns the problem which a method of the given abilities is handed."""

    def run(problem, **abilities):
        seen = []

        def spy(problem, options):
            seen.append(problem)
            yield State(problem.evaluate(problem.x0), settled=False)

        optplug.solve(problem, Method("spy", spy, **abilities), maxiter=1)
        return seen[0]

    return run
