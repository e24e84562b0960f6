import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import optplug
from optplug import LinearRows, NonlinearRows, Objective, Problem, Quadratic, Status

INF = np.inf


def square(x):
    return x @ x


def test_an_equality_given_twice(method):
    problem = Problem(square, [3, 0, -1], linear=LinearRows(np.ones((2, 3)), 3, 3))
    result = optplug.solve(problem, method)
    assert result.success
    assert_allclose(result.x, 1, atol=1e-6)
    assert result.multipliers.sum() == pytest.approx(2, rel=1e-6)


@pytest.mark.parametrize("row", [square, np.prod])
def test_a_start_at_a_saddle_of_the_violation_is_not_called_infeasible(row):
    result = optplug.minimize(
        square, [0, 0], method="mscg", constraints={"type": "eq", "fun": lambda x: row(x) - 1}
    )
    assert result.success
    assert result.fun == pytest.approx(1 if row is square else 2)


def test_more_equalities_than_variables(method):
    rows = LinearRows([[1, 0], [0, 1], [1, 1]], [1, 2, 3], [1, 2, 3])
    result = optplug.solve(Problem(square, [0, 0], linear=rows), method)
    assert result.success
    assert_allclose(result.x, [1, 2], atol=1e-8)


def test_a_narrow_infeasibility_names_its_rows(method):
    rows = LinearRows([[1], [1]], [-INF, 1e-4], [0, INF], names=["cap", "floor"])
    result = optplug.solve(Problem(lambda x: x[0], [1], linear=rows), method)
    assert result.status is Status.INFEASIBLE
    assert "cap" in result.message and "floor" in result.message


def test_a_flat_objective_does_not_stop_at_the_start(method):
    def loss(x):
        assert (x >= 0).all()
        return -(0.05 * x[0] ** 0.64 + 0.4 * x[1] ** 0.36)

    problem = Problem(loss, [2500, 2500], 0, linear=LinearRows([[1, 1]], 5000, 5000))
    result = optplug.solve(problem, method)
    assert result.success
    assert result.x[0] == pytest.approx(3901.69, abs=0.01)


def disc(f=1.0, x=(1.0, 1.0), c=1.0, **extra):
    """Minimise 3a + 4b on the unit disc, in other units: (-0.6, -0.8), with multiplier -2.5."""
    x = np.array(x)
    rows = NonlinearRows(lambda v: c * square(v / x), [-INF], [c], lambda v: 2 * c * v / x**2)
    objective = Objective(lambda v: f * (v / x) @ [3, 4], lambda v: f * np.array([3, 4]) / x)
    return Problem(objective, x * [0.3, 0.1], nonlinear=rows, **extra)


def test_a_multiplier_is_the_optimums_change_per_unit_of_its_limit(method):
    result = optplug.solve(disc(), method)
    assert result.success
    assert_allclose(result.x, [-0.6, -0.8], atol=1e-6)
    assert_allclose(result.multipliers, [-2.5], rtol=1e-6)


@pytest.mark.parametrize("f", [1e-8, 1e8])
@pytest.mark.parametrize("x", [(1e-6, 1e-6), (1e6, 1e-3)])
@pytest.mark.parametrize("c", [1e-6, 1e6])
def test_units_do_not_matter(f, x, c):
    result = optplug.solve(disc(f, x, c), "mscg")
    assert result.success
    assert_allclose(result.x / x, [-0.6, -0.8], atol=1e-6)
    assert_allclose(result.multipliers, [-2.5 * f / c], rtol=1e-5)
    assert result.nit <= 4 * optplug.solve(disc(), "mscg").nit


def test_a_warm_start_at_the_answer_needs_no_iteration():
    problem = disc(multipliers=[-2.5]).replace(x0=[-0.6, -0.8])
    result = optplug.solve(problem, "mscg")
    assert (result.success, result.nit) == (True, 0)


def test_no_point_is_evaluated_twice_in_a_row_and_the_count_is_true():
    calls = []
    problem = disc().replace(
        objective=Objective(lambda v: calls.append(tuple(v)) or v @ [3, 4], lambda v: [3, 4])
    )
    result = optplug.solve(problem, "mscg", history=True)
    assert result.nfev == len(calls) <= len(set(calls)) + 2
    assert {tuple(state.point.x) for state in result.history} <= set(calls)


def test_disjoint_discs_are_infeasible():
    rows = NonlinearRows(lambda x: [square(x), square(x - 3)], [-INF, -INF], [1, 1])
    assert optplug.solve(Problem(sum, [0.5, 0], nonlinear=rows), "mscg").status is Status.INFEASIBLE


def test_a_start_where_the_violation_is_at_its_maximum_is_left():
    rows = NonlinearRows(square, [1], [INF], lambda x: 2 * x)
    problem = Problem(Quadratic(np.diag([2.0, 4.0]), [0, 0]), [0, 0], nonlinear=rows)
    result = optplug.solve(problem, "mscg")
    assert result.success
    assert result.fun == pytest.approx(1)


@pytest.mark.parametrize("name", ["mscg", "trstep"])
def test_a_feasible_start_never_ends_as_infeasible(name):
    # The objective pulls z to 0, where the violation of both rows is at a local minimum.
    rows = NonlinearRows(lambda x: [x[2] ** 2 - square(x[:2]), square(x)], [0, 4], [INF, INF])
    problem = Problem(
        lambda x: (x[0] - 1) * (x[0] - 2) * (x[0] - 3) + x[2], [0, 0, 3], 0, 5, nonlinear=rows
    )
    result = optplug.solve(problem, name)
    assert result.success
    assert result.fun == pytest.approx(np.sqrt(2) - 6)


def test_an_unbounded_program_is_called_so(method):
    problem = Problem(Quadratic(None, [-1, 0.5]), [0, 0], linear=LinearRows([[1, -1]], 1, 1))
    assert optplug.solve(problem, method).status is Status.UNBOUNDED


def test_a_penalty_too_weak_for_a_minimum_is_raised():
    problem = Problem(lambda x: -(x[0] ** 5), [0.1], linear=LinearRows([[1]], -INF, 2))
    with np.errstate(over="ignore"):
        result = optplug.solve(problem, "mscg")
    assert result.success
    assert result.x[0] == pytest.approx(2)


def test_a_start_with_an_infinite_derivative_is_moved():
    rows = NonlinearRows(np.sqrt, [1, 1], [INF, INF], lambda x: np.diag(0.5 / np.sqrt(x)))
    with np.errstate(all="ignore"):
        result = optplug.solve(Problem(sum, [0, 0], nonlinear=rows), "mscg")
    assert result.success
    assert_allclose(result.x, 1, rtol=1e-7)


def test_a_row_that_is_never_defined_is_named():
    rows = NonlinearRows(lambda x: np.nan, [0], [1], names=["broken"])
    result = optplug.solve(Problem(square, [1], nonlinear=rows), "mscg")
    assert result.status is Status.NAN
    assert "broken" in result.message


def chain(n, A):
    objective = Quadratic(sparse.eye_array(n), -np.cos(np.arange(n)))
    return Problem(objective, np.zeros(n), linear=LinearRows(A, 1, 1))


def test_second_derivatives_are_passed_on_sparse_and_exact(received):
    n = 30
    A = sparse.eye_array(n - 1, n) + 2 * sparse.eye_array(n - 1, n, k=1)
    rows = NonlinearRows(
        lambda x: x**3,
        np.full(n, 0.5),
        np.full(n, INF),
        lambda x: sparse.diags_array(3 * x**2),
        lambda x, v: sparse.diags_array(6 * x * v),
    )
    inner = received(chain(n, A).replace(nonlinear=rows), handles={"bounds"}, derivatives=2)
    u, v = np.sin(np.arange(n)), np.cos(np.arange(n))
    H = inner.hessian(u)
    assert sparse.issparse(H) and H.nnz <= 3 * n
    change = inner.point(u + 1e-6 * v).g - inner.point(u - 1e-6 * v).g
    assert_allclose(H @ v, change / 2e-6, rtol=1e-5, atol=1e-6)


def test_one_dense_row_does_not_make_a_dense_hessian(received):
    inner = received(chain(5000, np.ones((1, 5000))), handles={"bounds"}, derivatives=2)
    H, v = inner.hessian(inner.x0), np.arange(5000.0)
    assert isinstance(H, LinearOperator)
    assert_allclose(H @ v, inner.point(inner.x0 + v).g - inner.point(inner.x0).g)


@pytest.mark.parametrize("name", ["mscg", "trstep"])
def test_a_large_sparse_problem(name):
    n = 1000
    A = sparse.eye_array(n // 2, n) + 2 * sparse.eye_array(n // 2, n, k=1)
    result = optplug.solve(chain(n, A), name)
    target = np.cos(np.arange(n))
    y = sparse.linalg.spsolve((A @ A.T).tocsc(), 1 - A @ target)
    assert result.success
    assert_allclose(result.x, target + A.T @ y, atol=1e-6)
    assert_allclose(result.multipliers, y, atol=1e-6)


def test_a_global_method_finds_the_best_of_several_constrained_minima(searcher):
    # On the circle, cos 3θ − 0.3 cos θ has its lowest minima near θ = ±π/3; the start is at π.
    def f(x):
        return 4 * x[0] ** 3 - 3.3 * x[0]

    rows = NonlinearRows(square, [1], [1])
    result = optplug.solve(Problem(f, [-1, 0], -1, 1, nonlinear=rows), searcher)
    assert result.success
    assert result.x[0] == pytest.approx(np.sqrt(3.3 / 12), abs=1e-4)
    assert result.violation < 1e-8


def test_a_search_over_whole_numbers_sees_only_whole_numbers():
    def enumerate_all(problem, options):
        axes = map(np.arange, problem.lower, problem.upper + 1)
        points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, problem.n)
        yield optplug.State(problem.evaluate(points[problem.values(points).argmin()]))

    def loss(x):
        assert (x == np.round(x)).all()
        return -(5 * x[0] + 8 * x[1])

    abilities = {"handles": {"bounds", "integers"}, "derivatives": 0, "is_global": True}
    rows = LinearRows([[1, 1], [5, 9]], None, [6, 45])
    problem = Problem(loss, [0, 0], 0, 6, linear=rows, integer=True)
    result = optplug.solve(problem, optplug.Method("every", enumerate_all, **abilities))
    assert (result.success, list(result.x)) == (True, [0, 5])


def test_integers_are_refused_and_not_relaxed():
    with pytest.raises(ValueError, match="integer"):
        optplug.solve(disc(integer=[True, False]), "mscg")
