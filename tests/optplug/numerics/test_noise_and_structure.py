"""What finite differences find out about a function: its noise, and which entries vary."""

import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from optplug import NonlinearRows, Problem, check, minimize
from optplug.numerics.differences import estimates
from optplug.numerics.kinks import has_kink

seeds = st.integers(0, 2**32 - 1)


def noise_of(fun, x):
    problem = Problem(fun, x)
    return problem.point(problem.x0).g, estimates(problem, problem.x0).noise[0]


@given(seeds, st.integers(-9, -3))
def test_the_noise_is_measured_and_the_gradient_is_as_good_as_it_allows(seed, power):
    rng, sigma = np.random.default_rng(seed), 10.0**power
    x = rng.uniform(0.5, 1.5, 3)
    g, found = noise_of(lambda x: np.exp(x).sum() + sigma * rng.normal(), x)
    assert sigma / 5 < found < 3 * sigma
    assert_allclose(g, np.exp(x), atol=15 * sigma ** (2 / 3))


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: np.exp(x).sum(),
        lambda x: np.abs(x - 1.0002).sum(),
        lambda x: x @ x + (x[0] > 1.01),
        lambda x: np.cos(1e4 * x).sum(),
        lambda x: 1 + np.maximum(np.abs(x - 1) - 0.01, 0).sum(),
        lambda x: 1.0 + (np.abs(x - 1).max() > 0.01),
    ],
    ids=["smooth", "kinks", "one jump", "short waves", "a level floor", "a pit"],
)
def test_other_roughness_is_no_noise(fun):
    assert noise_of(fun, np.ones(3))[1] == 0


@pytest.mark.parametrize("decimals", [1, 2, 3])
def test_rounding_to_decimals_is_noise_of_a_uniform_error(decimals):
    found = noise_of(lambda x: round(x @ x, decimals), np.array([1.0, 2.0]))[1]
    assert found == pytest.approx(10.0**-decimals / np.sqrt(12), rel=0.6)


@pytest.mark.parametrize("method", ["auto", "mscg"])
@pytest.mark.parametrize("seed", range(4))
def test_a_rounded_function_is_minimised_to_its_last_digit(seed, method):
    rng = np.random.default_rng(seed)
    A, centre = rng.normal(size=(7, 5)), 2 * rng.normal(size=5)

    def exact(x):
        return np.sum(np.sqrt(1 + (A @ (x - centre)) ** 2) - 1)

    result = minimize(lambda x: round(exact(x), 1), np.ones(5), method=method)
    assert result.success and "noise" in result.message
    assert exact(result.x) < 0.3


def test_the_rounding_of_a_close_fit_is_no_noise():
    t = np.linspace(0, 1, 20)
    y = 1e3 * np.exp(-2 * t) + 1e-4 * np.cos(40 * t)
    result = minimize(lambda p: np.sum((p[0] * np.exp(-p[1] * t) - y) ** 2), [500.0, 1.0])
    assert result.success and "noise" not in result.message
    assert_allclose(result.x, [1e3, 2], rtol=1e-6)


def test_the_rounding_of_a_huge_x_excuses_nothing():
    result = check(Problem(lambda x: np.sin(x).sum(), [1.0, 1.0]), [1e20, 3e21])
    assert not result.success
    assert "grown so large" in result.reason


def test_a_kink_is_told_from_a_narrow_valley_and_from_noise():
    def kinked(fun):
        problem = Problem(fun, [3.0, 2.0])
        return has_kink(problem, problem.evaluate(np.array([1.0, 1.0 + 1e-7])))

    assert kinked(lambda x: abs(x[0] - x[1]) + x @ x)
    assert not kinked(lambda x: x @ x)
    assert not kinked(lambda x: np.hypot(x[0] - x[1], 1e-5) + x @ x)
    assert not kinked(lambda x: x @ x + 1e-4 * zlib.crc32(x.tobytes()) / 2**32)


@given(seeds)
def test_a_banded_jacobian_beside_a_dense_linear_row_costs_a_few_values(seed):
    n, rng, calls = 60, np.random.default_rng(seed), []
    a = rng.normal(size=n)

    def rows(x):
        calls.append(x)
        return np.r_[np.sin(x[1:]) * x[:-1], a @ x]

    problem = Problem(np.sum, np.zeros(n), nonlinear=NonlinearRows(rows, np.zeros(n), np.zeros(n)))
    for x in (problem.x0, *rng.normal(size=(3, n))):
        calls.clear()
        J = problem.point(x).jacobian
        band = (
            np.eye(n - 1, n) * np.sin(x[1:, None])
            + np.eye(n - 1, n, 1) * (np.cos(x[1:]) * x[:-1])[:, None]
        )
        assert_allclose(J, np.vstack([band, a]), atol=1e-5)
    assert len(calls) <= 6


def test_a_slope_that_was_taken_for_constant_is_differenced_again_once_it_changes():
    problem = Problem(lambda x: x.sum() + max(x[7] - 2, 0) ** 2, np.ones(20))
    for x in np.ones(20), np.full(20, 1.5):
        before = problem.nfev
        assert_allclose(problem.point(x).g, 1, rtol=1e-8)
    assert problem.nfev - before == 3
    assert problem.point(np.full(20, 3.0)).g[7] == pytest.approx(3, rel=1e-6)


def test_variables_that_the_objective_lacks_keep_their_lengths():
    problem = Problem(lambda x: x[0] ** 2, np.ones(10))
    assert problem.point(problem.x0).g[1:].tolist() == [0] * 9
    assert problem.nfev < 35
    assert estimates(problem, problem.x0).lengths.tolist() == [1] * 10
