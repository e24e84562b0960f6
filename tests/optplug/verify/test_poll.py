"""The check of a global search passes minima and refutes other points, in any units."""

import numpy as np
import pytest
from scipy.optimize import rosen

from optplug import LinearRows, NonlinearRows, Options, Problem
from optplug.verify import poll

ROTATION = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]
STIFF = np.logspace(0, 4, 6)[:, None] * ROTATION


def passes(f, x, lower=-5, upper=5, **parts):
    problem = Problem(f, x, lower, upper, **parts)
    point = problem.evaluate(problem.x0)
    verdict = poll.check(problem, point, Options())
    assert problem.nfev - 1 <= poll.cost(problem.n)
    if verdict.resume is not None:
        assert f(verdict.resume.x) < point.f and verdict.resume.violation < 1e-9
    assert not verdict.solved or "not proven" in verdict.reason
    return verdict.solved


@pytest.mark.parametrize(
    ("f", "good", "bad"),
    [
        (rosen, [1, 1], [0.99, 0.9801]),
        (lambda x: np.sum((STIFF @ (x - 1)) ** 2), [1] * 6, 1 + 0.01 * ROTATION[0]),
        (lambda x: np.abs(x - 1).sum(), [1, 1], [1, 1.001]),
        (lambda x: np.abs(x).max(), [0, 0, 0], [1, 1, 1]),
        (lambda x: 1e6 * x[0] ** 2 + (x[1] - 1) ** 2, [0, 1], [0, 1.01]),
        (lambda x: x[0] + x[1] ** 2, [-5, 0], [-4.999, 0]),
        (lambda x: 1e12 if x[0] < 1 else x @ x, [1, 0], [1, 0.1]),
        (lambda x: np.nan if x[0] < 1 else x @ x, [1, 0], [1.01, 0]),
    ],
)
@pytest.mark.parametrize(
    ("unit", "scale", "offset"), [(1, 1, 0), (2**-20, 1e-9, 1e3), (2**20, 1e9, 1)]
)
def test_the_verdict_does_not_depend_on_units(f, good, bad, unit, scale, offset):
    def scaled(x):
        return scale * (f(x / unit) + offset)

    assert passes(scaled, unit * np.array(good, float), -5 * unit, 5 * unit)
    assert not passes(scaled, unit * np.array(bad, float), -5 * unit, 5 * unit)


def test_a_narrow_box_far_from_zero():
    def f(x):
        return (x[0] - 1e6 - 0.5) ** 2

    assert passes(f, [1e6 + 0.5], 1e6, 1e6 + 1) and not passes(f, [1e6 + 0.49], 1e6, 1e6 + 1)


def test_noise_excuses_only_what_it_hides():
    rng = np.random.default_rng(0)

    def f(x):
        return x @ x + 1e-4 * rng.normal()

    assert all(passes(f, [0.003, 0.0]) for _ in range(10)) and not passes(f, [1.0, 0.0])


def test_a_plateau_of_a_step_function_passes():
    assert passes(lambda x: np.sum(np.floor(x + 0.5) ** 2), [0.2, -0.4999])


def test_an_equality_must_be_met_and_is_followed():
    circle = {"nonlinear": NonlinearRows(lambda x: [x @ x], [2.0], [2.0])}
    assert passes(np.sum, [-1.0, -1.0], **circle)
    assert not passes(np.sum, [-1.0001, -1.0001], **circle)
    assert not passes(np.sum, [-(0.98**0.5), -(1.02**0.5)], **circle)


def test_a_slanted_inequality_is_followed():
    row = {"linear": LinearRows([[1.0, 1.0]], lower=2)}
    assert passes(lambda x: x @ x, [1.0, 1.0], **row)
    assert not passes(lambda x: x @ x, [1.01, 0.99], **row)


def test_integers_are_whole_and_have_no_better_feasible_neighbour():
    def f(x):
        assert x[0] == round(x[0]) or x[0] == 2.4
        return (x[0] - 2.4) ** 2

    assert passes(f, [2.0], integer=[1]) and passes(f, [4.0], 3.5, 9, integer=[1])
    assert not passes(f, [3.0], integer=[1]) and not passes(f, [2.4], integer=[1])
    assert passes(f, [3.0], integer=[1], linear=LinearRows([[1.0]], lower=2.5))
