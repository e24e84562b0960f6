"""neural on nonlinear rows and nonconvex objectives, against closed forms and published optima."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint, minimize, rosen, rosen_der, rosen_hess
from scipy.optimize import rosen_hess_prod as rosen_product
from scipy.sparse.linalg import aslinearoperator

import optplug
from optplug import NonlinearRows, Objective, Problem, Quadratic, Status

pytestmark = pytest.mark.filterwarnings("error")

#: Hock and Schittkowski's problem 71, with its published answer.
HS71_X = np.array([1.0, 4.7429996, 3.8211500, 1.3794083])
HS71_F = 17.0140173


def hs71(order=2, limit=40.0, unit=1.0, weight=1.0, **extra):
    """Problem 71 with derivatives up to `order`, in the variables ``unit·x``."""

    def gradient(x):
        a, b, c, d = x
        return np.array([d * (2 * a + b + c), a * d, a * d + 1, a * (a + b + c)])

    def hessian(x):
        a, b, c, d = x
        s = 2 * a + b + c
        return np.array([[2 * d, d, d, s], [d, 0, 0, a], [d, 0, 0, a], [s, a, a, 0]])

    def row_hessian(x, v):
        return v[0] * x.prod() / np.outer(x, x) * (1 - np.eye(4)) + 2 * v[1] * np.eye(4)

    u = unit * np.ones(4)
    uu = np.outer(u, u)
    objective = [
        lambda x: weight * ((x / u)[0] * (x / u)[3] * (x / u)[:3].sum() + (x / u)[2]),
        lambda x: weight * gradient(x / u) / u,
        lambda x: weight * hessian(x / u) / uu,
    ]
    derivatives = [
        lambda x: np.array([(x / u).prod() / x, 2 * x / u**2]),
        lambda x, v: row_hessian(x / u, v) / uu,
    ]
    rows = NonlinearRows(
        lambda x: [(x / u).prod(), (x / u) @ (x / u)],
        [25, limit],
        [np.inf, limit],
        *derivatives[:order],
    )
    start = extra.pop("x0", u * [1, 5, 5, 1])
    return Problem(Objective(*objective[: order + 1]), start, u, 5 * u, nonlinear=rows, **extra)


def solve(fun, x0, **arguments):
    return minimize(fun, x0, method=optplug.neural, **arguments)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_answer_is_polished_with_any_derivatives(order):
    result = optplug.solve(hs71(order), "neural")
    assert result.success
    assert result.x[0] == 1.0
    assert_allclose(result.x, HS71_X, atol=1e-7)
    assert result.violation < 1e-9


def test_multiplier_is_the_optimum_s_slope():
    low, middle, high = (optplug.solve(hs71(limit=40 + h), "neural") for h in (-1e-4, 0, 1e-4))
    assert middle.multipliers[1] == pytest.approx((high.fun - low.fun) / 2e-4, rel=1e-6)


@settings(max_examples=15)
@given(st.lists(st.integers(-8, 8), min_size=4, max_size=4), st.integers(-8, 8), st.integers(1, 2))
def test_units_do_not_change_the_answer(powers, power, order):
    unit, weight = 10.0 ** np.array(powers), 10.0**power
    result = optplug.solve(hs71(order, unit=unit, weight=weight), "neural")
    assert result.success
    assert result.nit < 60
    assert result.fun / weight == pytest.approx(HS71_F, rel=1e-8)


def test_warm_start_needs_no_more_than_the_polish():
    first = optplug.solve(hs71(), "neural")
    cold = optplug.solve(hs71(limit=40.1), "neural")
    warm = optplug.solve(hs71(limit=40.1, x0=first.x, multipliers=first.multipliers), "neural")
    assert warm.success
    assert warm.nit == 1 < cold.nit
    assert_allclose(warm.x, cold.x, rtol=1e-9)


def test_wrong_warm_start_still_converges():
    result = optplug.solve(hs71(multipliers=[-50.0, 30.0]), "neural")
    assert result.success
    assert result.fun == pytest.approx(HS71_F, rel=1e-8)


@pytest.mark.parametrize(
    "second",
    [
        {"hess": rosen_hess},
        {"hess": lambda x: sparse.csr_matrix(rosen_hess(x))},
        {"hess": lambda x: aslinearoperator(rosen_hess(x))},
        {"hessp": rosen_product},
    ],
)
def test_every_form_of_hessian_is_used(second):
    result = solve(rosen, [-1.2, 1, 0.5], jac=rosen_der, **second)
    assert result.success
    assert result.nhev > 0
    assert_allclose(result.x, 1, atol=1e-8)


@pytest.mark.parametrize("hessian", [None, "sparse", "operator"])
def test_large_problem_whose_sparse_pattern_changes(hessian):
    """Pairs of variables are projected onto circles; the start's zeros drop out of the pattern."""
    pairs = 200
    target = np.random.default_rng(0).uniform(1, 3, 2 * pairs)
    sums = sparse.kron(sparse.eye(pairs), np.ones((1, 2)), format="csr")
    form = {"sparse": sparse.csr_array, "operator": aslinearoperator}.get(hessian)

    def jacobian(x):
        J = sparse.csr_array(sums @ sparse.diags(2 * x))
        J.eliminate_zeros()
        return J

    second = {"hess": lambda x, v: form(sparse.diags(2 * v @ sums))} if form else {}
    result = solve(
        lambda x: (x - target) @ (x - target),
        np.tile([1.0, 0.0], pairs),
        jac=lambda x: 2 * (x - target),
        hess=(lambda x: form(2 * sparse.eye(x.size))) if form else None,
        constraints=NonlinearConstraint(lambda x: sums @ x**2, 1, 1, jac=jacobian, **second),
    )
    assert result.success
    assert_allclose(result.x, target / np.sqrt(np.repeat(sums @ target**2, 2)), atol=1e-7)


@pytest.mark.parametrize("exact", [False, True])
def test_leaves_a_saddle_that_the_gradient_never_leaves(exact):
    hess = (lambda x: np.diag([2.0, 12 * x[1] ** 2 - 4])) if exact else None
    result = solve(
        lambda x: x[0] ** 2 + (x[1] ** 2 - 1) ** 2,
        [1.0, 0.0],
        jac=lambda x: np.array([2 * x[0], 4 * x[1] * (x[1] ** 2 - 1)]),
        hess=hess,
    )
    assert result.success
    assert_allclose(np.abs(result.x), [0, 1], atol=1e-8)


def test_leaves_a_maximum_on_a_circle():
    circle = {"type": "eq", "fun": lambda x: x @ x - 1, "jac": lambda x: 2 * x}
    result = solve(lambda x: x[0], [1.0, 0.0], jac=lambda x: np.array([1.0, 0]), constraints=circle)
    assert result.success
    assert_allclose(result.x, [-1, 0], atol=1e-8)


def test_leaves_a_start_where_the_jacobian_vanishes():
    circle = {"type": "eq", "fun": lambda x: x @ x - 1, "jac": lambda x: 2 * x}
    result = solve(lambda x: x @ ([1, 2] * x), [0.0, 0.0], constraints=circle)
    assert result.success
    assert_allclose(np.abs(result.x), [1, 0], atol=1e-6)


def test_nonconvex_quadratic_ends_in_a_corner():
    result = optplug.solve(
        Problem(Quadratic(-np.eye(3), np.zeros(3)), np.zeros(3), -1, 1), "neural"
    )
    assert result.success
    assert (np.abs(result.x) == 1).all()


def test_wachter_and_biegler_s_example_needs_the_feasibility_phase():
    """From this start, steps that meet the linearised rows cannot reach a feasible point."""
    rows = NonlinearRows(
        lambda x: [x[0] ** 2 - x[1] - 1, x[0] - x[2] - 0.5],
        [0, 0],
        [0, 0],
        lambda x: np.array([[2 * x[0], -1, 0], [1, 0, -1]]),
        lambda x, v: np.diag([2 * v[0], 0, 0]),
    )
    problem = Problem(Quadratic(None, [1, 0, 0]), [-2, 1, 1], [-np.inf, 0, 0], nonlinear=rows)
    result = optplug.solve(problem, "neural", history=True)
    assert any(state.info.get("phase") == "feasibility" for state in result.history)
    assert result.success
    assert_allclose(result.x, [1, 0, 0.5], atol=1e-9)


def test_disjoint_discs_are_infeasible_at_the_point_between_them():
    rows = NonlinearRows(
        lambda x: [x @ x, (x[0] - 3) ** 2 + x[1] ** 2], [-np.inf] * 2, [1, 1], names=["a", "b"]
    )
    result = optplug.solve(Problem(lambda x: x[1], [1.5, 2.0], nonlinear=rows), "neural")
    assert result.status is Status.INFEASIBLE
    assert_allclose(result.x, [1.5, 0], atol=1e-2)
    assert "a (by" in result.message


def test_unbounded_along_a_ray():
    rows = NonlinearRows(lambda x: [x[0] * x[1]], [1], [np.inf])
    result = optplug.solve(Problem(lambda x: -x.sum(), [2.0, 2.0], 0, nonlinear=rows), "neural")
    assert result.status is Status.UNBOUNDED


def test_distant_optimum_is_not_called_unbounded():
    result = solve(lambda x: -x[0], [1.0], jac=lambda x: [-1.0], bounds=[(0, 1e15)])
    assert result.success
    assert result.x[0] == 1e15


def test_fixed_variable_may_have_an_infinite_derivative():
    result = solve(
        lambda x: np.sqrt(x[0]) + np.cosh(x[1] - 1),
        [0.0, 3.0],
        jac=lambda x: np.array([np.inf, np.sinh(x[1] - 1)]),
        bounds=Bounds([0, -np.inf], [0, np.inf]),
    )
    assert_allclose(result.x, [0, 1], atol=1e-8)


def test_start_that_cannot_be_mended_names_the_constraint():
    rows = NonlinearRows(lambda x: [x[0], np.nan], [0, 0], [1, 1], names=["fine", "balance"])
    result = optplug.solve(Problem(lambda x: x[0], [0.5], nonlinear=rows), "neural")
    assert result.status is Status.NAN
    assert "balance" in result.message
