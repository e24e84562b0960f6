import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

import optplug
from optplug import LinearRows, Method, NonlinearRows, Problem, Quadratic, State, Status

INF = np.inf
STACKED = {"handles": {"linear", "nonlinear", "fixed"}, "stacked": True}


def limits(rng, values):
    """Limits of every kind that `values` meet, and multipliers whose signs suit them."""
    kind = rng.integers(5, size=values.size)  # equal, lower, upper, range, free
    lower = np.choose(kind, [values, values, -INF, values, -INF])
    upper = np.choose(kind, [values, INF, values, values + 1, INF])
    return lower, upper, rng.uniform(1, 2, kind.size) * np.choose(kind, [-1, 1, -1, 1, 0])


def hybrid(seed):
    """A problem with any mix of limits and a dependent row, started at its solution."""
    rng = np.random.default_rng(seed)
    x, A = rng.normal(size=5), rng.normal(size=(4, 5))
    A[3] = A[0] - 2 * A[1]
    (lower, upper, z), (low, high, y) = limits(rng, x), limits(rng, np.r_[A @ x, x[:2] ** 3])
    J = np.vstack([A, 3 * np.eye(2, 5) * x**2])
    rows = NonlinearRows(
        lambda v: v[:2] ** 3, low[4:], high[4:], lambda v: 3 * np.eye(2, 5) * v**2, opaque=False
    )
    objective = Quadratic(100 * np.eye(5), y @ J + z - 100 * x)
    linear = LinearRows(A, low[:4], high[:4])
    return Problem(objective, x, lower, upper, linear=linear, nonlinear=rows), y, z


@given(st.integers(0, 2**32 - 1))
def test_the_form_has_the_same_feasible_set(received, seed):
    problem = hybrid(seed)[0]
    inner = received(problem, **STACKED)
    assert not inner.bounded
    for rows in filter(None, (inner.linear, inner.nonlinear)):
        equalities = int((rows.lower == rows.upper).sum())
        assert (rows.lower[equalities:] == -INF).all() and np.isfinite(rows.upper).all()
    A = inner.linear.A.toarray()[inner.linear.lower == inner.linear.upper]
    assert not A.size or np.linalg.matrix_rank(A) == len(A)
    steps = np.random.default_rng(seed).normal(size=(20, 5)) * np.logspace(-3, 1, 20)[:, None]
    if A.size:
        steps -= steps @ np.linalg.pinv(A) @ A
    for x in problem.x0 + steps:
        assert inner.point(x).violation == pytest.approx(problem.point(x).violation, abs=1e-9)


@given(st.integers(0, 2**32 - 1))
def test_multipliers_make_the_round_trip(seed):
    problem, y, z = hybrid(seed)
    seen = []

    def echo(inner, options):
        seen.append(inner)
        yield State(inner.evaluate(inner.x0), inner.multipliers, settled=False)

    warm = problem.replace(multipliers=y, bound_multipliers=z)
    result = optplug.solve(warm, Method("echo", echo, **STACKED), maxiter=0)
    inner = seen[0]
    assert (inner.multipliers[inner.row_lower == -INF] <= 0).all()
    dropped = (result.multipliers == 0) & (problem.row_lower == problem.row_upper)
    assert_allclose(result.multipliers[~dropped], y[~dropped])
    given = (problem.row_lower == problem.row_upper).sum() + (problem.lower == problem.upper).sum()
    if given == (inner.row_lower == inner.row_upper).sum():
        point = inner.point(inner.x0)
        assert_allclose(inner.multipliers @ point.jacobian, point.g, atol=1e-10)


def test_the_start_may_lie_outside_the_bounds(received):
    assert list(received(Problem(sum, [-3, 4], 0, 1), **STACKED).x0) == [-3, 4]


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_contradictory_equalities_are_infeasible(scale):
    b = scale * np.array([1, 2.001])
    problem = Problem(sum, [0, 0], linear=LinearRows([[1, 1], [2, 2]], b, b))
    result = optplug.solve(problem, Method("unused", lambda *_: 1 / 0, **STACKED))
    assert result.status is Status.INFEASIBLE
    assert "row 0" in result.message


def test_a_variables_unit_does_not_make_rows_dependent(received):
    rows = LinearRows([[1, 1e-14], [1, -1e-14]], [1, 2], [1, 2])
    assert received(Problem(sum, [0, 0], linear=rows), **STACKED).m == 2


@pytest.mark.parametrize("copies", [0, 1])
def test_many_sparse_equalities(received, copies):
    A = sparse.eye_array(520, 600, format="csr") - sparse.eye_array(520, 600, k=1)
    A = sparse.vstack([A, *[A[[3]] + A[[4]]] * copies])
    problem = Problem(Quadratic(None, np.ones(600)), np.zeros(600), linear=LinearRows(A, 0, 0))
    assert received(problem, **STACKED).m == 520
