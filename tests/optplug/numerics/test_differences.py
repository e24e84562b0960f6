import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from optplug import Objective, Problem
from optplug.numerics.differences import differentiate
from optplug.numerics.linesearch import wolfe_search

seeds = st.integers(0, 2**32 - 1)


@given(seeds, st.lists(st.integers(-8, 8), min_size=3, max_size=3), st.booleans())
def test_the_gradient_is_right_in_any_units(seed, powers, from_zero):
    unit, rng = 10.0 ** np.array(powers), np.random.default_rng(seed)
    x = np.zeros(3) if from_zero else rng.uniform(0.1, 1, 3) * unit
    problem = Problem(lambda x: np.exp(np.clip(x / unit, -50, 50)).sum(), x)
    assert_allclose(problem.point(x).g, np.exp(x / unit) / unit, rtol=1e-3)


@given(seeds, st.sampled_from([1.0, 1e-7]), st.sampled_from([0.0, 1e-9, 0.5, 1.0]))
def test_differences_stay_inside_the_bounds(seed, width, share):
    lower = np.random.default_rng(seed).uniform(0.5, 1, 2)

    def fun(x):
        assert ((lower <= x) & (x <= lower + width)).all()
        return np.sin(x)

    x = lower + share * width
    problem = Problem(lambda x: fun(x).sum(), x, lower, lower + width)
    assert_allclose(problem.point(x).g, np.cos(x), rtol=1e-5)
    assert_allclose(differentiate(fun, problem)(x), np.diag(np.cos(x)), rtol=1e-5)


def test_steps_that_grew_at_a_wild_point_shrink_again():
    problem = Problem(lambda x: np.sum((x - 1) ** 4), [2.0, 3.0])
    for wild in (1e20, 1e40, 1e60):
        assert problem.point([wild, 3.0]).g[0] > 0
    assert_allclose(problem.point([2.0, 3.0]).g, [4, 32], rtol=1e-6)


@pytest.mark.parametrize("wrap", [np.float32, lambda value: float(np.float32(value))])
def test_a_float32_function_gets_longer_steps(wrap):
    problem = Problem(lambda x: wrap(np.exp(x[0])), [1.3])
    assert_allclose(problem.point(problem.x0).g, np.exp(1.3), rtol=1e-4)


@given(st.floats(-12, 12), st.sampled_from([0.1, 0.9]))
def test_the_line_search_meets_wolfes_conditions_from_any_first_step(power, curvature):
    def fun(x):
        return x[0] - np.log(x[0]) if x[0] > 0 else np.nan

    problem = Problem(Objective(fun, lambda x: 1 - 1 / x), [6.0])
    point = problem.evaluate(problem.x0)
    slope = -point.g[0]
    found = wolfe_search(problem, point, np.array([-1.0]), slope, 10**power, curvature)
    assert found.point.f < point.f
    assert found.slope >= curvature * slope
