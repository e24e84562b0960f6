"""Problems on which neural's main run is in trouble, and the fallbacks that help it."""

import gc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import NonlinearConstraint, minimize

import optplug
from optplug.numerics.kkt import KKTSystem
from optplug_neural.nonlinear import elastic
from optplug_neural.nonlinear.fallbacks import Run, Strategy
from optplug_neural.nonlinear.inertia_correction import InertiaCorrection
from optplug_neural.nonlinear.outcomes import Outcomes
from optplug_neural.nonlinear.scaling import Scales
from optplug_neural.nonlinear.standard_form import StandardNLP, norm1
from optplug_neural.nonlinear.unboundedness import Drift, is_unbounded_ray


def elastic_end(problem):
    """Run the elastic fallback alone, to its end."""
    strategy = Strategy(
        problem.point(problem.x0), np.ones(problem.n), penalty=elastic.FIRST_PENALTY
    )
    run = Run(problem, optplug.Options(), strategy, Outcomes())
    turn, end = run.take_turn(), None
    while end is None:
        try:
            next(turn)
        except StopIteration as pause:
            turn, end = run.take_turn(), pause.value
    return end.state


@pytest.mark.parametrize("slope", [1.0, 1e-4])
@pytest.mark.parametrize("limits", [(0, 0), (0, np.inf), (0, 5)])
def test_elastic_rows_end_met_however_large_their_multiplier(slope, limits):
    """The multiplier is 1 / slope, which may be far above the first penalty parameter."""
    rows = optplug.NonlinearRows(
        lambda x: [slope * x[0] - x[1] ** 2],
        *([limit] for limit in limits),
        lambda x: [slope, -2 * x[1]],
        lambda x, v: v[0] * np.diag([0.0, -2.0]),
    )
    objective = optplug.Quadratic(np.diag([0.5, 0.0]), [1.0, 0.0])
    state = elastic_end(optplug.Problem(objective, [3.0, 1.0], nonlinear=rows))
    assert_allclose(state.point.x, 0, atol=1e-7)
    assert_allclose(state.multipliers, 1 / slope, rtol=1e-6)


def test_feasible_start_is_never_called_infeasible():
    """Dixon's products: the first step crosses zero, and a false valley leads to infinity."""

    def wood(x):
        a, b, c, d = x[:-3], x[1:-2], x[2:-1], x[3:]
        pairs = 100 * (b - a**2) ** 2 + (a - 1) ** 2 + 90 * (d - c**2) ** 2 + (c - 1) ** 2
        return np.sum(pairs + 10.1 * ((b - 1) ** 2 + (d - 1) ** 2) + 19.8 * (b - 1) * (d - 1))

    x0 = np.array([-2, -1 / 2, 3, 1 / 3, -4, -1 / 4, 5, 1 / 5, -6, -1 / 6])
    products = NonlinearConstraint(
        lambda x: np.cumprod(x)[1::2], 1, 1, lambda x: np.tril(np.cumprod(x)[:, None] / x)[1::2]
    )
    result = minimize(wood, x0, constraints=products, method=optplug.neural)
    assert result.success
    assert_allclose(np.cumprod(result.x)[1::2], 1, rtol=1e-8)
    assert result.fun < 0.02 * wood(x0)  # there are several local minima


def test_narrow_winding_channel_is_followed_to_its_end():
    channel = NonlinearConstraint(
        lambda x: [np.sin(x[0]) - x[1], x[1] - np.sin(x[0]) - 1e-4 * x[0]],
        -np.inf,
        0,
        lambda x: [[np.cos(x[0]), -1], [-np.cos(x[0]) - 1e-4, 1]],
    )
    given = {"jac": lambda x: np.array([1.0, 0.0]), "constraints": channel}
    result = minimize(lambda x: x[0], [1, 5], method=optplug.neural, **given)
    assert result.success
    assert_allclose(result.x, 0, atol=1e-6)


def test_start_of_1e_30_does_not_fix_the_units():
    rows = NonlinearConstraint(
        lambda x: [x[0] - x[1] * x[2], x[1] + x[2]],
        [0, 2],
        [0, 2],
        lambda x: [[1, -x[2], -x[1]], [0, 1, 1]],
    )
    given = {"jac": lambda x: np.array([-1.0, 0, 0]), "constraints": rows}
    bounds = [(0, None), (1e-6, None), (1e-6, None)]
    result = minimize(lambda x: -x[0], [1e-30] * 3, bounds=bounds, method=optplug.neural, **given)
    assert result.success
    assert_allclose(result.x, 1, rtol=1e-6)


def test_singular_arc_ends_when_only_flat_directions_are_left():
    """Goddard's rocket: the thrust along the arc barely matters, and could be tuned for ever."""
    pytest.importorskip("pyomo")
    from optplug.pyomo import to_problem
    from optplug_benchmarks.problems.pyomo_models import MODELS

    result = optplug.solve(to_problem(MODELS["rocket"](10_000)), "neural", maxiter=40)
    assert result.success
    assert result.fun == pytest.approx(1.01283, abs=1e-5)  # COPS 3.0


def test_rounding_in_a_long_chain_of_rows_does_not_block_the_last_steps():
    """The cam's gaps end below the rounding errors of its 10,000 second differences."""
    from optplug.pyomo import to_problem
    from optplug_benchmarks.problems.pyomo_models import MODELS

    result = optplug.solve(to_problem(MODELS["cam"](10_006)), "neural", maxiter=200)
    assert result.success
    assert result.fun == pytest.approx(4.273, abs=1e-3)


def test_a_norm_does_not_depend_on_where_its_vector_lies_in_memory():
    space = np.empty(1008)
    for values in np.random.default_rng(0).normal(size=(10, 1000)):
        sums = set()
        for k in range(8):
            space[k : k + 1000] = values
            sums.add(norm1(space[k : k + 1000]))
        assert len(sums) == 1


def test_unbounded_along_a_parabola():
    above = NonlinearConstraint(lambda x: x[1] - x[0] ** 2, 0, np.inf, lambda x: [[-2 * x[0], 1]])
    given = {"jac": lambda x: np.array([-1.0, 0.0]), "constraints": above}
    starts = [[x, 1] for x in (0.3, 0.4, 0.5, 0.6, 0.7)]
    results = [minimize(lambda x: -x[0], x0, method=optplug.neural, **given) for x0 in starts]
    assert not any(result.success for result in results)
    # One run in ten stalls instead, and a change in the last bit of the start decides which.
    assert sum(result.message.startswith("The problem is unbounded") for result in results) >= 3


def test_rounding_far_along_a_flat_direction_is_no_endless_fall():
    """Goffin's rows ``n·x[i] − Σx <= t`` are the same at x and at x plus any constant."""
    n = 50
    A = np.hstack([n * np.eye(n) - 1, -np.ones((n, 1))])
    objective = optplug.Objective(lambda x: x[-1], lambda x: np.eye(n + 1)[-1])
    problem = optplug.Problem(objective, np.zeros(n + 1), linear=optplug.LinearRows(A, None, 0))
    nlp = StandardNLP(problem, Scales(1.0, np.ones(n + 1), np.ones(n)))
    first, before, far = (
        nlp.evaluate(np.concatenate([np.full(n, shift), [-1e-14 * shift], np.zeros(n)]))
        for shift in (0.0, 1e7, 1e8)
    )
    assert not is_unbounded_ray(first, before, far)


def test_the_barrier_parameter_does_not_rise_again_where_there_are_only_bounds():
    """One blocked bound among 40,000 makes the probe ask for a μ that lifts the whole surface."""
    from optplug.pyomo import to_problem
    from optplug_benchmarks.problems.pyomo_models import MODELS

    assert optplug.solve(to_problem(MODELS["surface"](40_000)), "neural", maxiter=40).success


@pytest.mark.parametrize("size", [40_000, 60_000])
def test_steps_along_a_long_chain_of_rows_are_not_held_back(size):
    from optplug.pyomo import to_problem
    from optplug_benchmarks.problems.pyomo_models import MODELS

    result = optplug.solve(to_problem(MODELS["chain"](size)), "neural", maxiter=30)
    assert result.success
    assert result.fun == pytest.approx(5.06848, abs=1e-5)  # COPS 3.0


@pytest.mark.parametrize("unit", [1e-10, 1e-13])
def test_a_row_that_needs_a_huge_variable_is_not_called_infeasible(unit):
    row = NonlinearConstraint(
        lambda x: np.sin(x[0]) + unit * x[1], 5, 5, lambda x: [[np.cos(x[0]), unit]]
    )
    given = {"jac": lambda x: np.array([2 * (x[0] - 1), 2 * unit**2 * x[1]]), "constraints": row}
    result = minimize(
        lambda x: (x[0] - 1) ** 2 + (unit * x[1]) ** 2, [0.5, 0], method=optplug.neural, **given
    )
    assert result.success
    assert np.sin(result.x[0]) + unit * result.x[1] == pytest.approx(5)


def test_multipliers_that_only_match_a_steep_objective_do_not_relax_the_rows(shared_data):
    problem = optplug.read(shared_data / "nl/globallib/popdynm50.nl.gz")
    result = optplug.solve(problem, "neural", maxiter=20)
    assert result.success
    assert result.fun == pytest.approx(1.9746545e10, rel=1e-6)  # Ipopt's


@pytest.mark.parametrize(("slack", "passes"), [(1e-11, True), (1e-5, False)])
def test_an_interior_point_need_not_reach_a_row_whose_terms_are_tiny(slack, passes):
    objective = optplug.Objective(lambda x: x[0] + (x[1] - 1) ** 2, lambda x: [1, 2 * x[1] - 2])
    problem = optplug.Problem(objective, [1.0, 3.0], linear=optplug.LinearRows([[1, 0]], 3e-6))
    assert optplug.check(problem, [3e-6 + slack, 1.0], [1.0]).success == passes


def test_an_uphill_step_that_was_cut_deeply_is_damped_next_time():
    """A δ_w of ``slope / (cut·dv²)`` would have shortened it as much as the line search did."""
    correction = InertiaCorrection()
    correction.adapt(0.0, cut=1e-3, slope=2.0, dv=np.array([2.0]), metric=np.ones(1))
    assert correction.next == pytest.approx(500)


def test_a_variable_that_stands_for_the_objective_does_not_drift():
    def watch(path):
        problem = optplug.Problem(lambda x: -x[0], [0.0, 0.0])
        nlp, drift = StandardNLP(problem, Scales(1.0, np.ones(2), np.ones(0))), Drift()
        return [drift.variable(nlp.evaluate(np.array(path(k)))) for k in range(1, 101)][-1]

    assert watch(lambda k: [3e3 - 0.1 / k, 0.0]) is None
    assert watch(lambda k: [3e3 - 0.1 / k, 100.0 * k]) == 1


def test_a_solve_frees_its_factors_without_the_garbage_collector():
    """The collector may run in another thread, where the pivoting factor cannot be freed."""
    disc = NonlinearConstraint(lambda x: x @ x, 0, 1, lambda x: 2 * x[None])
    gc.collect()
    gc.disable()
    try:
        before = sum(type(item) is KKTSystem for item in gc.get_objects())
        result = minimize(np.sum, [0.1, 0.2], constraints=disc, method=optplug.neural)
        after = sum(type(item) is KKTSystem for item in gc.get_objects())
    finally:
        gc.enable()
    assert result.success
    assert after == before


def test_an_infeasible_problem_that_runs_far_out_is_not_called_unbounded():
    def far_out(problem, options):
        for size, f in [(1.0, 1.0), (1e35, 0.9)]:
            yield optplug.State(problem.evaluate([size, size, f]), settled=False)

    rows = optplug.LinearRows([[1, -1, 0], [1, -1, 0]], [0, 1], [0, 1])
    method = optplug.Method("far_out", far_out, handles={"linear"})
    problem = optplug.Problem(lambda x: x[2], [1.0, 1.0, 1.0], linear=rows)
    assert optplug.solve(problem, method).status is optplug.Status.STALLED
