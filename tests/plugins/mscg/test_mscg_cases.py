"""Small problems of the kinds that trip other solvers."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize, rosen, rosen_der

import optplug

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.fixture(params=["mscg", "paper", "auto"])
def run(request):
    method = optplug.auto if request.param == "auto" else optplug.mscg
    options = {"variant": "paper"} if request.param == "paper" else {}
    return lambda *given, **named: minimize(*given, method=method, options=options, **named)


FIXED = [(None, None), (None, None), (2, 2)]
CASES = {
    "large f": (lambda x: 1e6 * ((x[0] - 1) ** 2 + 3 * (x[1] - 2) ** 2), [0, 0], None, [1, 2]),
    "large x": (lambda x: (1e-6 * x[0] - 1) ** 2 + (x[1] - 1) ** 2, [0, 0], None, [1e6, 1]),
    "float32 f": (lambda x: np.float32(x[0]) ** 2, [1], None, [0]),
    "float32 x0": (rosen, np.float32([-1.2, 1]), None, [1, 1]),
    "NaN step": (lambda x: x[0] - np.log(x[0]), [6], None, [1]),
    "plateau": (lambda x: 2.5 * (1 - np.exp(-1.5 * (x[0] - 0.5))) ** 2, [1], None, [0.5]),
    "fixed": (rosen, [0, 0, 2], FIXED, [1.188614, 1.413597, 2]),
    "raises outside": (lambda x: math.sqrt(x[0]) + (x[0] - 1) ** 2, [2], [(0, 3)], [0.701516]),
    "saddle start": (lambda x: x[0] ** 2 + (x[1] ** 2 - 1) ** 2, [0, 0], [(-2, 2), (0, 2)], [0, 1]),
    "cancellation": (lambda x: 1 - np.cos(x[0]), [1], None, [0]),
}


@pytest.mark.parametrize("case", CASES)
def test_solved(run, case):
    fun, x0, bounds, answer = CASES[case]
    result = run(fun, x0, bounds=bounds)
    assert result.success, result.message
    assert_allclose(result.x, answer, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("tiny", [1e-200, 1e-17, 1e-9])
@pytest.mark.parametrize("jac", [None, lambda x: 2 * (x - 3)], ids=["differenced", "exact"])
@pytest.mark.parametrize("others", [[], [1.0]])
def test_a_start_next_to_zero_does_not_set_the_scale(run, tiny, jac, others):
    result = run(lambda x: np.sum((x - 3) ** 2), [tiny, *others], jac=jac)
    assert result.success
    assert_allclose(result.x, 3, rtol=1e-6)


def test_a_failed_line_search_keeps_its_best_point(run):
    assert abs(run(lambda x: abs(x[0]), [1.1]).x[0]) < 1e-6


def test_a_function_that_is_always_nan(run):
    result = run(lambda x: np.nan, [1.0])
    assert (result.success, result.status) == (False, 3)
    assert "NaN" in result.message


@pytest.mark.parametrize(("signs", "name"), [([-1, -1], "x[0]"), ([1, -1], "x[1]")])
def test_a_wrong_gradient_is_named(run, signs, name):
    result = run(rosen, [-1.2, 1], jac=lambda x: signs * rosen_der(x))
    assert not result.success
    assert "gradient looks wrong" in result.message
    assert name in result.message


@pytest.mark.parametrize("fun", [lambda x: x[0] + x[1], lambda x: -x @ x, lambda x: -np.log(x @ x)])
def test_unbounded(run, fun):
    result = run(fun, [1.0, 2.0])
    assert (result.success, result.status) == (False, 5)
    assert "unbounded" in result.message
