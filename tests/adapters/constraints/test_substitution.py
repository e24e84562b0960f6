import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import rosen

import optplug
from optplug import (
    LinearRows,
    Method,
    NonlinearRows,
    Objective,
    Problem,
    Quadratic,
    Scaling,
    State,
    Status,
    Stop,
)

ROWS = {"bounds", "linear", "nonlinear"}


def test_rosenbrock_with_a_fixed_variable(boxed):
    result = optplug.solve(Problem(rosen, [1, 1, 2], [-9, -9, 2], [9, 9, 2]), boxed)
    assert result.success
    assert_allclose(result.x, [1.188614, 1.413597, 2], atol=1e-6)


@pytest.mark.parametrize(("total", "status"), [(0.3, Status.SOLVED), (0.4, Status.INFEASIBLE)])
def test_every_variable_may_be_fixed(boxed, total, status):
    rows = LinearRows([[1, 1]], total, total)
    result = optplug.solve(Problem(sum, [0, 0], [0.1, 0.2], [0.1, 0.2], linear=rows), boxed)
    assert (result.status, list(result.x)) == (status, [0.1, 0.2])


def test_names_integers_and_batches_survive(received):
    batches = []
    objective = Objective(sum, batch=lambda points: batches.append(points) or points.sum(axis=1))
    problem = Problem(objective, [0, 0, 0], [0, 5, 0], 5, integer=[0, 0, 1], names="abc")
    inner = received(problem, handles={"bounds", "integers"}, derivatives=0)
    assert (inner.names, list(inner.integer)) == (["a", "c"], [False, True])
    assert list(inner.values(np.array([[1.0, 2.0], [3.0, 4.0]]))) == [8, 12]
    assert batches[-1].tolist() == [[1, 5, 2], [3, 5, 4]]


def test_a_methods_stop_comes_back_in_the_users_variables_for_no_evaluation():
    def give_up(problem, options):
        first = problem.evaluate(problem.x0)
        yield State(problem.evaluate(problem.x0 + 1), settled=False)
        return Stop(Status.INFEASIBLE, "As I said.", State(first), {"note": 1})

    method = Method("give_up", give_up, handles={"bounds"}, derivatives=0)
    result = optplug.solve(Problem(sum, [3, 1], [3, 0], [3, 9]), method)
    assert (list(result.x), result.fun, result.nfev) == ([3, 1], 4, 2)
    assert result.status is Status.INFEASIBLE
    assert "As I said." in result.message and result.info == {"note": 1}


def random_problem(rng, quadratic, form):
    n = 4
    P, q, A = rng.normal(size=(n, n)), rng.normal(size=n), rng.normal(size=(2, n))
    objective = given = Quadratic(P @ P.T, q, 1.0)
    if not quadratic:
        objective = Objective(
            given.value, given.gradient, lambda x: form(P @ P.T), given.hessian_product
        )
    rows = NonlinearRows(
        lambda x: x[:2] ** 3,
        [-1, 0],
        [2, np.inf],
        lambda x: form(3 * np.eye(2, n) * x**2),
        lambda x, v: form(np.diag([*(6 * v * x[:2]), 0, 0])),
        opaque=False,
    )
    fixed = rng.permutation([True, False, False, rng.random() < 0.5])
    x0, factors = rng.normal(size=n), 10 ** rng.uniform(-3, 3, 9)
    return Problem(
        objective,
        x0,
        np.where(fixed, x0, -9),
        np.where(fixed, x0, 9),
        linear=LinearRows(A, -1, 1),
        nonlinear=rows,
        multipliers=rng.normal(size=4),
        scaling=Scaling(factors[0], factors[1:5], factors[5:]),
    )


@given(st.integers(0, 2**32 - 1), st.booleans(), st.sampled_from([np.asarray, sparse.csr_array]))
def test_scaling_and_fixing_change_nothing_but_the_units(received, seed, quadratic, form):
    problem = random_problem(np.random.default_rng(seed), quadratic, form)
    inner, scaling = received(problem, handles=ROWS), problem.scaling
    free = problem.lower < problem.upper
    unit, w, r = 1 / scaling.variables[free], scaling.objective, scaling.rows
    x, u, y = problem.point(problem.x0), inner.point(inner.x0), problem.multipliers

    def dense(M):
        return M.toarray() if sparse.issparse(M) else M

    assert isinstance(inner.objective, Quadratic) == quadratic
    assert_allclose(u.x * unit, x.x[free])
    assert u.f == pytest.approx(w * x.f)
    assert_allclose(u.g, w * x.g[free] * unit)
    assert_allclose(u.rows - inner.row_lower, r * (x.rows - problem.row_lower))
    assert_allclose(dense(u.jacobian), r[:, None] * dense(x.jacobian)[:, free] * unit)
    H = dense(problem.lagrangian_hessian(x.x, y))[free][:, free]
    found = inner.lagrangian_hessian(u.x, inner.multipliers)
    assert_allclose(dense(found), w * H * np.outer(unit, unit))
    assert sparse.issparse(found) == (form is sparse.csr_array)

    def echo(problem, options):
        yield State(problem.evaluate(problem.x0), problem.multipliers, settled=False)

    result = optplug.solve(problem, Method("echo", echo, handles=ROWS), maxiter=0)
    assert_allclose(result.x, x.x)
    assert_allclose(result.multipliers, y)
    assert result.fun == pytest.approx(x.f)


def test_a_scaled_bound_is_met_exactly():
    problem = Problem(sum, [1.0, 1.0], [0.1, 0.7], scaling=Scaling(variables=[3.0, 1 / 49]))
    assert list(optplug.solve(problem, "mscg").x) == [0.1, 0.7]


@pytest.mark.parametrize("factor", [0.0, np.nan, np.inf])
def test_a_useless_scaling_factor_is_named(factor):
    with pytest.raises(ValueError, match="scaling factor 1 for the variables"):
        optplug.solve(Problem(rosen, [0, 0], scaling=Scaling(variables=[1, factor])), "mscg")
