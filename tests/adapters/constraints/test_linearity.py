import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import optplug
from optplug import LinearRows, Method, NonlinearRows, Problem, Quadratic, Status

INF = np.inf
ROWS = {"bounds", "linear", "nonlinear"}


def mscg_with_rows(problem, options):
    """A method that runs another, as `auto` does."""
    inner = optplug.get_method("mscg")
    return (yield from optplug.steps(problem, inner, inner.configure(options)))


OUTER = Method("outer", mscg_with_rows, handles=ROWS)


@given(st.integers(0, 2**32 - 1), st.booleans())
def test_exactly_the_linear_rows_are_found(received, seed, with_jacobian):
    rng = np.random.default_rng(seed)
    scale = 10 ** rng.uniform(-6, 6, 3)
    A, b, bend = rng.normal(size=(5, 3)) / scale, rng.normal(size=5), rng.choice([0, 1e-4], 5)

    def values(x):
        assert (x >= 0).all()
        return A @ x + b + bend * x[0] * x[1] / (scale[0] * scale[1])

    def jacobian(x):
        return A + np.outer(bend, [x[1], x[0], 0]) / (scale[0] * scale[1])

    rows = NonlinearRows(values, np.zeros(5), np.ones(5), jacobian if with_jacobian else None)
    inner = received(Problem(sum, scale, 0, nonlinear=rows), handles=ROWS)
    straight = bend == 0
    assert (inner.nonlinear.lower.size if inner.nonlinear else 0) == (~straight).sum()
    if straight.any():
        assert_allclose(inner.linear.A.toarray() * scale, A[straight] * scale, atol=1e-12)
        assert_allclose(inner.linear.lower, -b[straight], atol=1e-12)


def test_multipliers_return_to_the_users_order():
    rows = NonlinearRows(lambda x: [x[0] ** 2, x[1] + 1], [1, 3], [INF, INF])
    known = LinearRows([[0, 0, 1]], 0)
    problem = Problem(Quadratic(None, [1, 2, 3]), [2, 5, 1], linear=known, nonlinear=rows)
    result = optplug.solve(problem, OUTER)
    assert result.success
    assert_allclose(result.multipliers, [3, 0.5, 2], rtol=1e-6)


@pytest.mark.parametrize(
    ("row", "target", "answer"),
    [
        (lambda x: abs(x[0]), -9, -2),  # the model allows too much
        (lambda x: min(x[0], 1.9), 9, 9),  # the model allows too little
        (lambda x: x[0] + max(x[0] - 1.5, 0) ** 2, 9, 1 + math.sqrt(3) / 2),
    ],
)
def test_a_row_that_is_linear_only_near_the_start(row, target, answer):
    rows = NonlinearRows(row, [-INF], [2])
    result = optplug.solve(Problem(Quadratic([[1]], [-target]), [1], nonlinear=rows), OUTER)
    assert result.success
    assert result.x[0] == pytest.approx(answer)


def test_a_claim_about_all_of_space_is_not_made_from_the_model():
    def claim(problem, options):
        yield optplug.State(problem.evaluate(problem.x0), settled=False)
        return optplug.Stop(Status.UNBOUNDED if problem.linear else Status.STALLED)

    def status(row):
        problem = Problem(sum, [1], nonlinear=NonlinearRows(row, [-INF], [1e3]))
        return optplug.solve(problem, Method("claim", claim, handles=ROWS)).status

    assert status(lambda x: x[0]) is Status.UNBOUNDED
    assert status(lambda x: abs(x[0])) is Status.STALLED


def test_a_probe_outside_a_functions_domain_does_no_harm():
    rows = NonlinearRows(lambda x: math.sqrt(0.01 - (x[0] - 1) ** 2), [0.05], [INF])
    result = optplug.solve(Problem(Quadratic([[1]], [-1]), [1], nonlinear=rows), OUTER)
    assert result.success


def test_a_method_inside_another_does_not_probe_again(received):
    rows = NonlinearRows(lambda x: x @ x, [1], [1])
    assert not received(Problem(sum, [1, 2], nonlinear=rows), handles=ROWS).nonlinear.opaque
