"""`sqp`, and through it the call of `minimize` that gives no derivatives."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import minimize, rosen

import optplug
from optplug.bench import Trial
from optplug.numerics.quasi_newton import bfgs_update
from optplug_benchmarks.problems.everyday import TUNED
from optplug_benchmarks.problems.rough.noisy import gauge
from optplug_benchmarks.suites import rough
from optplug_sqp.hessian import _compact_form


@pytest.mark.parametrize("kind", TUNED, ids=lambda kind: kind.__name__)
def test_an_everyday_problem_costs_about_what_scipy_pays(kind):
    arguments = kind(12)
    ours = minimize(**arguments, method=optplug.auto)
    theirs = minimize(**arguments, method="SLSQP" if "constraints" in arguments else "L-BFGS-B")
    assert ours.success
    assert ours.fun <= theirs.fun + 1e-7 * max(abs(theirs.fun), 1)
    assert ours.nfev <= 3 * theirs.nfev


def test_a_long_step_does_not_follow_the_objective_through_a_constraint():
    """The largest box in an ellipsoid. Its volume grows faster than any penalty on the way out."""
    ellipsoid = {"type": "ineq", "fun": lambda x: 48 - x @ (x * [1, 2, 4])}
    result = minimize(lambda x: -x.prod(), [1, 1, 1], constraints=ellipsoid, method=optplug.sqp)
    assert result.success
    assert result.fun == pytest.approx(-16 * np.sqrt(2))


def test_a_wide_summit_along_a_kink_is_left():
    result = optplug.minimize(
        lambda x: abs(x[0]) - (x[1] / 1e5) ** 2, [1, 0], bounds=[(None, None), (-1e5, 1e5)]
    )
    assert result.success
    assert result.fun == pytest.approx(-1)


@pytest.mark.parametrize("kind", [k for kinds in rough.TUNED.values() for k in kinds])
def test_noise_and_kinks_are_solved_and_said_to_be(kind):
    problem = kind(4, 7)
    answer = rough.solve(problem, Trial("auto", 60))
    assert answer.claimed
    assert rough.check(problem, answer)["solved"]


@pytest.mark.parametrize("seed", range(10))
def test_the_message_gives_the_noise(seed):
    rng = np.random.default_rng(seed)
    result = optplug.minimize(lambda x: np.sum((x - 1) ** 2) + 1e-3 * rng.normal(), np.zeros(4))
    assert result.success
    assert np.sum((result.x - 1) ** 2) < 1e-2
    assert 2e-4 < float(result.message.split("noise of about ")[1].split()[0]) < 3e-3


def test_a_noisy_minimum_a_little_inside_its_bounds_is_reached():
    task = gauge(10, seed=1)
    result = optplug.minimize(**task.arguments)
    assert result.success and task.exact(result.x) <= task.optimum + task.allowed


@pytest.mark.parametrize("method", ["auto", "mscg", "trstep"])
def test_a_noisy_valley_is_no_success_while_it_clearly_falls(method):
    successes = 0
    for rng in map(np.random.default_rng, range(8)):
        result = optplug.minimize(
            lambda x, r=rng: rosen(x) + 1e-2 * r.normal(), [-1.2, 1], method=method
        )
        assert rosen(result.x) < 0.2 or not result.success
        successes += result.success
    assert successes >= 6


def test_a_noisy_constraint_is_met_to_its_noise():
    rng = np.random.default_rng(0)
    disc = {"type": "ineq", "fun": lambda x: 1 - x @ x + 1e-6 * rng.normal()}
    result = optplug.minimize(np.sum, [0.1, 0.2, 0.3], constraints=disc)
    assert result.success
    assert result.fun == pytest.approx(-(3**0.5), abs=3e-5)
    assert "in the constraints" in result.message


def test_an_oscillator_is_fitted_through_the_jumps_of_an_adaptive_solver():
    t = np.linspace(0, 20, 60)

    def path(p, **tolerances):
        def rates(_, y):
            return [y[1], p[0] * (1 - y[0] ** 2) * y[1] - p[1] * y[0]]

        return solve_ivp(rates, (0, 20), [p[2], 0], t_eval=t, **tolerances).y[0]

    data = path([2, 1, 2], rtol=1e-10, atol=1e-10)
    result = optplug.minimize(lambda p: np.mean((path(p) - data) ** 2), [1.9, 1.02, 1.9])
    assert result.success
    assert result.fun < 0.01  # from 0.65, with jumps of about 0.003
    assert result.nfev < 1000


def test_the_tip_of_a_cone_is_reached_and_confirmed():
    sites = np.random.default_rng(0).uniform(0, 10, (6, 4))
    weights = [5.5, 1, 1, 1, 1, 1]
    result = optplug.minimize(lambda x: weights @ np.linalg.norm(sites - x, axis=1), sites.mean(0))
    assert result.success
    assert result.nfev < 1500
    assert_allclose(result.x, sites[0], atol=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_the_slight_kinks_of_a_long_sum_do_not_hold_the_run_up(seed):
    data = np.random.default_rng(seed).normal(1, 2, 3000)

    def loss(p):
        e = data - p[0]
        return (
            np.sum(e**2 + 0.3 * np.abs(e)) * np.exp(-p[1]) + data.size * p[1] + (p[2] - p[0]) ** 2
        )

    result = optplug.minimize(loss, [0.5, 1.0, 0.0], constraints={"type": "ineq", "fun": sum})
    least = minimize(loss, result.x, method="Nelder-Mead", tol=1e-10).fun
    assert result.success
    assert result.fun - least < 1e-4
    assert result.nfev < 600


def test_given_subgradients_are_used_on_a_kink():
    A = np.random.default_rng(0).normal(size=(30, 4))
    result = optplug.minimize(
        lambda x: np.abs(A @ (x - 1)).sum(), np.zeros(4), jac=lambda x: np.sign(A @ (x - 1)) @ A
    )
    assert result.success
    assert_allclose(result.x, 1, atol=1e-6)


def test_the_ridge_of_a_concave_kink_is_left():
    result = optplug.minimize(lambda x: x @ x - abs(x[0]) + abs(x[1]) + abs(x[2]), np.zeros(3))
    assert result.success
    assert result.fun == pytest.approx(-0.25, abs=1e-6)


@given(st.lists(st.integers(-6, 6), min_size=3, max_size=3), st.integers(-6, 6))
def test_units_hardly_change_the_cost(powers, power):
    unit = 10.0 ** np.array(powers)
    result = optplug.minimize(lambda x: 10.0**power * rosen(x / unit), 0.5 * unit, method="sqp")
    assert result.success
    assert_allclose(result.x / unit, 1, rtol=1e-5)
    assert result.nfev < 400


@given(st.integers(0, 2**32 - 1))
def test_the_compact_form_is_the_sequence_of_updates(seed):
    rng = np.random.default_rng(seed)
    root, S, D = rng.normal(size=(5, 5)), rng.normal(size=(8, 5)), rng.uniform(0.1, 10, 5)
    Y = S @ (root @ root.T + np.eye(5)) + 0.01 * rng.normal(size=S.shape)
    scale = np.sqrt((S * Y).sum(axis=1))[:, None]
    B = np.diag(D)
    for s, y in zip(S, Y, strict=True):
        B = bfgs_update(B, s, y)
    assert_allclose(_compact_form(D, S / scale, Y / scale), B, atol=1e-8)


def test_it_keeps_the_contract():
    optplug.testing.check_method("sqp")


def test_too_many_variables_are_refused_at_once():
    with pytest.raises(ValueError, match="use 'mscg'"):
        optplug.minimize(np.sum, np.zeros(6000), method="sqp")


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize(("weight", "least"), [(1e4, 4), (1e6, 2), (1e9, 0)])
def test_a_steep_penalty_excuses_no_point_short_of_the_minimum_along_it(weight, least, exact):
    def solved(seed):
        c, a = np.random.default_rng(seed).normal(size=(2, 4))
        result = optplug.minimize(
            lambda x: np.sum((x - c) ** 2) + weight * abs(a @ x - 1),
            a / (a @ a) if seed % 2 else np.ones(4),
            jac=(lambda x: 2 * (x - c) + weight * np.sign(a @ x - 1) * a) if exact else None,
            options={"maxfev": 5000},
        )
        assert not result.success or result.fun < (a @ c - 1) ** 2 / (a @ a) + 1e-4
        return result.success

    assert sum(map(solved, range(4))) >= least
