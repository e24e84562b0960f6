import dataclasses

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog

import optplug
from optplug import LinearRows, Problem, Quadratic, Status
from optplug.bench import Answer, Trial
from optplug.bench.records import Record
from optplug.numerics.convexity import is_convex
from optplug_benchmarks.suites import control_qp, maros_meszaros, netlib, netlib_infeasible
from optplug_neural.quadratic.auxiliary_programs import has_ray
from optplug_neural.quadratic.standard_form import StandardQP

INF = np.inf


def program(P, q, A=None, row_lower=None, row_upper=None, lower=None, upper=None, **more):
    rows = None if A is None else LinearRows(A, row_lower, row_upper, more.pop("row_names", None))
    x0 = more.pop("x0", np.zeros(len(q)))
    return Problem(Quadratic(P, q), x0, lower, upper, linear=rows, **more)


def solved(*arguments, **more):
    result = optplug.solve(program(*arguments, **more), "neural")
    assert result.success, result.message
    return result


def planted(seed, n, rank):
    """Data with a known optimum, some weakly active limits and one row given twice."""
    rng = np.random.default_rng(seed)
    B, A = rng.normal(size=(n, rank)), rng.normal(size=(n, n)) * (rng.random((n, n)) < 4 / n)
    A = np.vstack([A, A[0]])
    x = rng.uniform(1, 2, n) * (rng.random(n) < 0.7)
    z = rng.random(n) * (x == 0) * (rng.random(n) < 0.8)
    kind = np.r_[0, rng.integers(0, 4, n - 1), 0]  # equal, at lower, at upper, slack
    y = rng.random(n + 1) * np.choose(kind, [-1, 1, -1, 0])
    limits = A @ x - np.choose(kind, [0, 0, INF, 1]), A @ x + np.choose(kind, [0, 2, 0, INF])
    P, q = B @ B.T, y @ A + z - B @ (B.T @ x)
    return P, q, A, *limits, x


@settings(phases=[Phase.generate])
@given(st.integers(0, 999), st.sampled_from([3, 8, 30]), st.sampled_from([0, 2]), st.integers(0, 8))
def test_planted_optima_are_found_in_any_units(seed, n, rank, spread):
    P, q, A, row_lower, row_upper, x = planted(seed, n, rank)
    rng = np.random.default_rng(seed)
    s, w, (f,) = (10 ** rng.uniform(-spread, spread, size) for size in (n, n + 1, 1))
    scaled = f * P / s / s[:, None], f * q / s, w[:, None] * A / s, w * row_lower, w * row_upper
    found = solved(*scaled, 0).x / s
    assert found @ (0.5 * P @ found + q) == pytest.approx(x @ (0.5 * P @ x + q), abs=1e-8)
    assert np.maximum(row_lower - A @ found, A @ found - row_upper).max() < 1e-8


@pytest.mark.parametrize("seed", range(4))
def test_linear_programs_agree_with_highs_to_nine_digits(seed):
    rng = np.random.default_rng(seed)
    A, c = rng.random((20, 30)), -rng.random(30)
    peer, result = linprog(c, A, np.ones(20), bounds=(0, 0.2)), solved(None, c, A, None, 1, 0, 0.2)
    np.testing.assert_allclose(result.x, peer.x, atol=1e-9)
    np.testing.assert_allclose(result.multipliers, peer.ineqlin.marginals, atol=1e-9)
    bounds = peer.lower.marginals + peer.upper.marginals
    np.testing.assert_allclose(result.bound_multipliers, bounds, atol=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_x_does_not_drift_along_a_flat_optimal_set(seed):
    rng = np.random.default_rng(seed)
    B, A = rng.normal(size=(60, 2)), rng.normal(size=(20, 60)) * (rng.random((20, 60)) < 0.07)
    x, lower = rng.uniform(1, 2, 60), np.where(rng.random(60) < 0.5, -INF, 0)
    result = solved(
        B @ B.T, -B @ (B.T @ x), A, A @ x, np.where(np.arange(20) % 2, INF, A @ x), lower
    )
    assert result.fun == pytest.approx(-0.5 * np.sum((B.T @ x) ** 2), abs=1e-7)


def test_an_active_bound_is_met_exactly():
    assert solved(None, [1.0, -1.0], [[1, 1]], None, 10, [2, 0], [9, 0.3]).x.tolist() == [2, 0.3]


def test_a_degenerate_vertex_is_exact():
    result = solved(None, [-1, -1], [[1, 0], [0, 1], [1, 1]], None, [1, 1, 2], 0)
    np.testing.assert_allclose(result.x, [1, 1], atol=1e-13)
    np.testing.assert_allclose(result.multipliers[:2] + result.multipliers[2], -1, atol=1e-13)


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        ((2 * np.eye(3), [0, 0, 0], np.ones((2, 3)), 3, 3), [1, 1, 1]),
        ((2 * np.eye(2), [0, 0], [[1, 0], [0, 1], [1, 1]], [1, 2, 3], [1, 2, 3]), [1, 2]),
        (([[2, 1], [1, 2]], [-3, -3]), [1, 1]),
        (([[2, 1], [1, 2]], [-3, -3], None, None, None, [0, 3], [5, 3]), [0, 3]),
        ((None, [1, 1], [[1, 1]], 3, 3, [1, 2], [1, 2]), [1, 2]),
        ((np.eye(2), [-1, -2], [[1, 1], [0, 0]], [-INF, -1], [INF, 1]), [1, 2]),
        ((np.eye(2), [-1, -2], None, None, None, -1e30, 1e20), [1, 2]),
        ((np.eye(2), [0, 0], [[1, -1]], 0, 0, 0), [0, 0]),
        ((None, [1, 0], [[1, 1], [1, 1]], [2, -INF], [INF, 2], 0), [0, 2]),
    ],
    ids=[
        "dependent rows",
        "more rows than variables",
        "no limits",
        "fixed variable",
        "all fixed",
        "free and empty rows",
        "huge bounds",
        "origin",
        "no interior",
    ],
)
def test_special_shapes(data, expected):
    np.testing.assert_allclose(solved(*data).x, expected, atol=1e-12)


def test_a_zero_objective_gives_a_feasible_point():
    assert solved(None, [0, 0], [[1, 2]], 3, 3, 0).x @ [1, 2] == pytest.approx(3)


@pytest.mark.parametrize("unit", [1e-8, 1.0, 1e8])
@pytest.mark.parametrize(
    "data",
    [
        ([1.0], [[1], [1]], [-INF, 1e-4], [0, INF], -INF, INF),
        ([1.0], [[1], [1]], [-INF, 1 + 1e-6], [1, INF], -INF, INF),
        ([1.0, 1], [[1, 1], [2, 2]], [1, 3], [1, 3], -INF, INF),
        ([1.0, 1], [[1, 1]], [4], [4], [1, 2], [1, 2]),
        ([-1.0, 0], [[0, 1]], [2], [INF], 0, [INF, 1]),
    ],
    ids=["narrow", "narrow at an offset", "equalities", "fixed", "with a ray"],
)
def test_infeasible_programs_are_called_infeasible(data, unit):
    problem = program(None, *data[:2], *(unit * np.array(limit) for limit in data[2:]))
    assert optplug.solve(problem, "neural").status is Status.INFEASIBLE


def test_the_message_names_the_rows_in_conflict():
    A, names = [[1, 0], [0, 1], [1, -1]], ["fine", "demand", "easy"]
    problem = program(None, [1, 1], A, [0.5, 3, -9], None, 0, 1, row_names=names)
    assert "Most violated: demand (by 2)." in optplug.solve(problem, "neural").message


@pytest.mark.parametrize(
    "data",
    [
        (None, [-1.0]),
        (None, [-1, 0], [[1, -1]], 1, 1, 0),
        (None, [-1e-8, 1], [[1, 1]], 1, None, 0),
        ([[1, -1], [-1, 1]], [-1, 0], None, None, None, 0),
    ],
)
def test_unbounded_programs_are_called_unbounded_at_a_feasible_point(data):
    result = optplug.solve(program(*data), "neural")
    assert result.status is Status.UNBOUNDED
    assert result.violation < 1e-9


@pytest.mark.parametrize("seed", range(3))
def test_a_ray_is_found_when_a_twin_variable_is_cheaper(seed):
    P, q, A, row_lower, row_upper, _ = planted(seed, 30, 2)
    twin = np.c_[np.eye(30), -np.eye(30, 1)]
    for discount in (1e-3, 0.0):
        cost = np.r_[q, -q[0] - discount]
        problem = program(twin.T @ P @ twin, cost, A @ twin, row_lower, row_upper, 0)
        if discount:
            assert optplug.solve(problem, "neural").status is Status.UNBOUNDED
        assert has_ray(StandardQP(problem)) == bool(discount)


def test_a_distant_optimum_is_not_called_unbounded():
    result = solved([[1, -1], [-1, 1 + 1e-7]], [-1, 0], [[1, 0]], 1)
    np.testing.assert_allclose(result.x, [1e7 + 1, 1e7], rtol=1e-7)


def test_a_warm_start_saves_most_steps():
    P, q, A, row_lower, row_upper, _ = planted(1, 30, 30)
    cold = solved(P, q, A, row_lower, row_upper, 0)
    start = {"x0": cold.x, "multipliers": cold.multipliers}
    assert solved(P, q, A, row_lower, row_upper, 0, **start).nit == 1
    for change in (1e-3, 100.0):
        data = P, q + change * np.cos(np.arange(30)), A, row_lower, row_upper, 0
        warm, again = solved(*data, **start), solved(*data)
        assert warm.fun == pytest.approx(again.fun, rel=1e-10)
        assert change > 1 or warm.nit < again.nit / 2


def test_a_stopped_run_returns_a_true_value():
    problem = program(*planted(0, 30, 2)[:-1], 0)
    result = optplug.solve(problem, "neural", maxiter=3)
    assert result.status is Status.ITERATION_LIMIT
    assert result.fun == pytest.approx(problem.objective.value(result.x))


@pytest.mark.parametrize("lower", [0, 5, -INF])
def test_a_listener_changes_neither_the_result_nor_nit(lower):
    problem, seen = program(*planted(4, 30, 2)[:-1], lower), []
    alone = optplug.solve(problem, "neural")
    heard = optplug.solve(problem, "neural", callback=lambda state: seen.append(state.iteration))
    assert (alone.status, alone.nit, alone.x.tolist()) == (
        heard.status,
        heard.nit,
        heard.x.tolist(),
    )
    assert seen == list(range(1, alone.nit + 1))


def test_a_start_that_is_far_too_small_is_recentred(shared_data):
    task = maros_meszaros.load("STADAT2", shared_data / "maros-meszaros")
    answer = maros_meszaros.SUITE.solve(task, Trial("neural", 60))
    assert answer.claimed and answer.measures["nit"] < 35


@pytest.mark.parametrize("n", [4, 320])
def test_convexity_agrees_with_the_eigenvalues(n):
    D = sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n))
    assert is_convex(Quadratic(D.T @ D, np.zeros(n)))
    assert not is_convex(Quadratic(D.T @ D - 1e-4 * sparse.eye_array(n), np.zeros(n)))
    assert not is_convex(Quadratic([[0.0, 1], [1, 5]], [0, 0]))


@settings(phases=[Phase.generate], max_examples=30)
@given(st.integers(0, 999), st.sampled_from([1, 6, 400]), st.sampled_from([0.0, 1e-3]))
def test_convexity_ignores_the_linear_variables(seed, n, dent):
    rng = np.random.default_rng(seed)
    B = rng.normal(size=(n, n // 2)) * (rng.random((n, n // 2)) < rng.choice([0.3, 2]) / n)
    P = B @ B.T - dent * np.diag(rng.random(n) < 2 / n)
    assert is_convex(Quadratic(P, np.zeros(n))) == (np.linalg.eigvalsh(P)[0] > -1e-12)


def passes_the_outside_check(suite, case, data):
    task = suite.load(case, data)
    answer = suite.solve(task, Trial("neural", 60))
    assert not suite.check(task, Answer(task.q * 0 + 1, True, "", {"infeasible": 0}))["solved"]
    return suite.check(task, answer)["solved"], answer.claimed


def test_without_a_table_the_best_solver_sets_the_optimum():
    task = dataclasses.replace(control_qp.load("banded/n=50", None), optimum=np.nan)
    records = []
    for x in (netlib.SUITE.solve(task, Trial("neural", 60)).x, np.zeros(50)):
        measures = netlib.SUITE.check(task, Answer(x, True))
        records.append(
            Record("", "", "", 1, "finished", measures.pop("solved"), True, "", measures)
        )
    assert [record.solved for record in records] == [True, True]
    assert [record.solved for record in netlib.SUITE.revise(records)] == [True, False]


@pytest.mark.parametrize("shape", control_qp.SHAPES)
def test_control_programs(shape):
    assert passes_the_outside_check(control_qp.SUITE, f"{shape}/n=500", None) == (True, True)


@pytest.mark.parametrize(
    ("module", "folder", "case"),
    [
        (maros_meszaros, "maros-meszaros", "QSC205"),
        (maros_meszaros, "maros-meszaros", "LISWET1"),
        (maros_meszaros, "maros-meszaros", "LISWET12"),
        (netlib, "netlib", "boeing1.mps.gz"),
        (netlib_infeasible, "netlib-infeasible", "refinery.mps.gz"),
    ],
)
def test_public_problems(shared_data, module, folder, case):
    outcome = passes_the_outside_check(module.SUITE, case, shared_data / folder)
    assert outcome == (True, module is not netlib_infeasible)
