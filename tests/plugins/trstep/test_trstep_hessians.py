import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import (
    BFGS,
    SR1,
    Bounds,
    minimize,
    rosen,
    rosen_der,
    rosen_hess,
    rosen_hess_prod,
)
from scipy.sparse.linalg import aslinearoperator

import optplug
from optplug_trstep import quasi_newton

FORMS = {
    "dense": lambda H: {"hess": lambda x: H(x).toarray()},
    "sparse": lambda H: {"hess": H},
    "operator": lambda H: {"hess": lambda x: aslinearoperator(H(x))},
    "product": lambda H: {"hessp": lambda x, v: H(x) @ v},
}


def solve(f=rosen, x0=(-1.2, 1, 0.5), jac=rosen_der, **arguments):
    return minimize(f, x0, jac=jac, method=optplug.trstep, **arguments)


@pytest.mark.parametrize(
    "given",
    [
        {"hess": rosen_hess},
        {"hess": lambda x: sparse.coo_matrix(rosen_hess(x))},
        {"hess": lambda x: aslinearoperator(rosen_hess(x))},
        {"hessp": rosen_hess_prod},
        {"hess": "2-point"},
        {"hess": BFGS()},
        {"hess": SR1()},
        {"hess": BFGS(), "jac": None},
        {},
    ],
)
@pytest.mark.parametrize("bounds", [None, [(-2, 2)] * 3])
def test_every_kind_of_second_derivative_solves_rosenbrock(given, bounds):
    result = solve(bounds=bounds, **given)
    assert result.success
    assert result.x == pytest.approx(np.ones(3), abs=1e-6)


def test_a_users_update_is_used_but_not_changed():
    updates = []

    class Counted(SR1):
        def update(self, s, y):
            updates.append(s)
            super().update(s, y)

    strategy = Counted()
    solve(hess=strategy)
    assert updates and strategy.B is None


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("options", [{}, {"gtol": 1e-8}])
@pytest.mark.parametrize(("n", "bounds"), [(3, None), (3, (0, 2)), (3, (-2, 0)), (400, None)])
def test_a_start_on_a_saddle_is_left(form, options, n, bounds):
    """Every variable but the last starts at its minimum, and the gradient is exactly zero."""
    well = np.arange(n) == n - 1
    result = solve(
        lambda x: np.sum((x * x - 1) ** 2, where=well) + np.sum(x * x, where=~well),
        np.zeros(n),
        lambda x: np.where(well, 4 * x * (x * x - 1), 2 * x),
        bounds=bounds and [bounds] * n,
        options=options,
        **FORMS[form](lambda x: sparse.diags_array(np.where(well, 12 * x * x - 4, 2.0)).tocsr()),
    )
    assert result.success
    assert abs(result.x) == pytest.approx(well * 1.0, abs=1e-6)


@pytest.mark.parametrize("form", FORMS)
def test_a_singular_hessian_does_not_send_x_along_its_null_space(form):
    result = solve(
        lambda x: (x.sum() - 2) ** 2,
        [103.0, -97.0],
        lambda x: np.full(2, 2 * (x.sum() - 2)),
        **FORMS[form](lambda x: sparse.csr_array(np.full((2, 2), 2.0))),
    )
    assert result.success
    assert result.x.sum() == pytest.approx(2) and result.x == pytest.approx([101, -99], abs=5)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("undefined", [lambda x: -1 < x[0] < 0, lambda x: True])
def test_an_undefined_hessian_is_survived(form, undefined):
    def hessian(x):
        return sparse.csr_array(rosen_hess(x) * (np.nan if undefined(x) else 1))

    result = solve(**FORMS[form](hessian))
    assert result.success and result.nit < 200
    assert result.x == pytest.approx(np.ones(3), abs=1e-6)


def test_a_hessian_of_the_wrong_shape_is_named():
    with pytest.raises(ValueError, match=r"Hessian has shape \(2, 2\).*\(3, 3\)"):
        solve(hess=lambda x: np.eye(2))


@pytest.mark.parametrize("form", FORMS)
def test_a_far_minimiser_costs_few_steps(form):
    result = solve(
        lambda x: np.sum((x - 1e8) ** 2),
        [0.0, 0.0],
        lambda x: 2 * (x - 1e8),
        **FORMS[form](lambda x: 2 * sparse.eye_array(2, format="csr")),
    )
    assert result.success and result.nit < 40
    assert result.x == pytest.approx([1e8, 1e8])


def test_newtons_short_steps_on_a_quartic_are_extended():
    """Plain Newton shrinks the error by a third each time, and would need 16 iterations."""
    result = solve(
        lambda x: np.sum((x - 50) ** 4),
        [51.0, 52.0],
        lambda x: 4 * (x - 50) ** 3,
        hess=lambda x: np.diag(12 * (x - 50) ** 2),
        options={"gtol": 1e-7},
    )
    assert result.success and result.nit <= 2


def test_a_large_sparse_problem_with_bounds_meets_its_planted_answer():
    n = 2000
    A = sparse.diags_array([-1.0, 2.01, -1.0], offsets=[-1, 0, 1], shape=(n, n)).tocsr()
    wave = np.sin(np.arange(n) / 20)
    answer = np.maximum(wave, 0)
    b = A @ answer + answer**3 - np.maximum(-wave, 0)
    result = solve(
        lambda x: x @ (A @ x / 2 - b) + np.sum(x**4) / 4,
        np.ones(n),
        lambda x: A @ x - b + x**3,
        hess=lambda x: A + sparse.diags_array(3 * x * x),
        bounds=[(0, None)] * n,
    )
    assert result.success and result.nit < 25
    assert result.x == pytest.approx(answer, abs=1e-7)


@pytest.mark.parametrize("n", [500, 20_000])
def test_an_obstacle_is_found_in_few_iterations_on_any_mesh(n):
    """A loaded string, u″ = −8, rises as a parabola until it touches ½ tangentially."""
    A = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)).tocsr()
    t, load = np.arange(1, n + 1) / (n + 1), 8 / (n + 1) ** 2
    result = solve(
        lambda x: 0.5 * x @ (A @ x) - load * x.sum(),
        np.zeros(n),
        lambda x: A @ x - load,
        hess=lambda x: A,
        bounds=Bounds(-np.inf, 0.5),
        options={"gtol": 1e-4 * load, "maxiter": 15},
    )
    gap = np.maximum(np.sqrt(1 / 8) - np.minimum(t, 1 - t), 0)
    assert result.success
    assert np.allclose(result.x, 0.5 - 4 * gap**2, rtol=0, atol=1e-5)


def test_pyomo_gives_its_exact_hessian():
    import pyomo.environ as pyo

    import optplug.pyomo  # noqa: F401

    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(200), bounds=(None, 1), initialize=0)
    model.cost = pyo.Objective(expr=sum(pyo.exp(x) - (1 + i) * x for i, x in model.x.items()))
    results = pyo.SolverFactory("optplug.trstep").solve(model, options={"maxiter": 12})
    assert pyo.check_optimal_termination(results)
    assert [model.x[i].value for i in range(3)] == pytest.approx([0, np.log(2), 1], abs=1e-7)


def test_a_run_that_slides_down_an_endless_valley_is_overtaken_by_shorter_steps():
    """CUTEst's COSINE: exact steps along the first negative curvature never come back."""
    n = 10
    inner = lambda x: x[:-1] ** 2 - x[1:] / 2  # noqa: E731
    J = lambda x: 2 * x[:-1, None] * np.eye(n - 1, n) - np.eye(n - 1, n, 1) / 2  # noqa: E731

    def hessian(x):
        return -(J(x).T * np.cos(inner(x))) @ J(x) - np.diag([*(2 * np.sin(inner(x))), 0])

    values = []
    result = solve(
        lambda x: np.cos(inner(x)).sum(),
        np.ones(n),
        lambda x: -np.sin(inner(x)) @ J(x),
        hess=hessian,
        callback=lambda intermediate_result: values.append(intermediate_result.fun),
    )
    assert result.success and result.fun == pytest.approx(1 - n)
    assert len(values) == result.nit
    assert np.flatnonzero(np.diff(values) > 1e-12).tolist() == [100 + 2 * n - 1]  # the restart


def test_a_restart_that_finds_nothing_lower_is_counted_and_changes_no_answer(monkeypatch):
    def run(**options):
        return solve(
            lambda x: 1e6 * (x[1] - x[0] ** 2) ** 2 + (x[0] - 1) ** 2,
            [-1.2, 1.44],
            lambda x: 2e6 * (x[1] - x[0] ** 2) * np.array([-2 * x[0], 1]) + [2 * x[0] - 2, 0],
            hess=lambda x: (
                2e6 * np.array([[6 * x[0] ** 2 - 2 * x[1] + 1e-6, -2 * x[0]], [-2 * x[0], 1]])
            ),
            options=options,
        )

    whole, before, during = run(), run(maxiter=104), run(maxiter=110)
    assert (during.nit, during.fun) == (110, before.fun)
    monkeypatch.setattr("optplug_trstep.method.RESTART_ITERATIONS", 0)
    without = run()
    assert whole.success and whole.x.tolist() == without.x.tolist()
    assert whole.nit == without.nit + 99


def test_a_badly_conditioned_problem_outgrows_the_limited_memory(monkeypatch):
    d = np.logspace(0, 6, 70)
    options = {"gtol": 1e-6, "maxiter": 1000}
    problem = {"f": lambda x: d @ x**2 / 2, "x0": np.ones(70), "jac": lambda x: d * x}
    assert solve(**problem, options=options).success
    monkeypatch.setattr(quasi_newton, "MAX_GROWN", 0)
    assert not solve(**problem, options=options).success


@pytest.mark.parametrize("upper", [np.inf, 0.9])
def test_limited_memory_agrees_with_the_exact_hessian(monkeypatch, upper):
    monkeypatch.setattr(quasi_newton, "MAX_GROWN", 0)
    limited, exact = (solve(bounds=Bounds(-2, upper), hess=hess) for hess in (None, rosen_hess))
    assert limited.success and limited.x == pytest.approx(exact.x, abs=1e-6)
