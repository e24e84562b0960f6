"""Small problems that trip other solvers, given to neural as opaque functions."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize, rosen

import optplug


def rows(kind, *functions):
    return {"constraints": [{"type": kind, "fun": function} for function in functions]}


def quiet(function):
    return np.errstate(all="ignore")(function)


def total(x):
    return x.sum() - 3


SOLVED = {
    "large objective": (
        lambda x: 1e6 * ((x[0] - 1) ** 2 + 3 * (x[1] - 2) ** 2),
        [0, 0],
        {},
        [1, 2],
    ),
    "large variable": (lambda x: (1e-6 * x[0] - 1) ** 2 + (x[1] - 1) ** 2, [0, 0], {}, [1e6, 1]),
    "float32 start": (rosen, np.float32([-1.2, 1]), {}, [1, 1]),
    "float32 objective": (lambda x: np.float32(x[0]) ** 2, [1], {}, [0]),
    "NaN at a trial": (quiet(lambda x: x[0] - np.log(x[0])), [6], {}, [1]),
    "plateau": (quiet(lambda x: 2.5 * (1 - np.exp(-1.5 * (x[0] - 0.5))) ** 2), [1], {}, [0.5]),
    "fixed variable": (
        rosen,
        [0, 0, 2],
        {"bounds": [(None, None), (None, None), (2, 2)]},
        [1.188614, 1.413597, 2],
    ),
    "raises outside its bounds": (
        lambda x: math.sqrt(x[0]) + (x[0] - 1) ** 2,
        [2],
        {"bounds": [(0, 3)]},
        [0.701516],
    ),
    "dependent equalities": (lambda x: x @ x, [0, 3, 1], rows("eq", total, total), [1, 1, 1]),
    "dependent curved equalities": (
        lambda x: x.sum(),
        [0, -3],
        rows("eq", lambda x: x @ x - 2, lambda x: 2 * x @ x - 4),
        [-1, -1],
    ),
    "more equalities than variables": (
        lambda x: x @ x,
        [0, 0],
        rows("eq", lambda x: x[0] - 1, lambda x: x[1] - 2, total),
        [1, 2],
    ),
    "flat objective": (
        lambda x: -0.05 * x[0] ** 0.64 - 0.4 * x[1] ** 0.36,
        [2500, 2500],
        rows("eq", lambda x: x.sum() - 5000) | {"bounds": [(0, None)] * 2},
        [3901.69, 1098.31],
    ),
    "undefined derivative at the start": (
        lambda x: x.sum(),
        [0, 0],
        {
            "constraints": {
                "type": "ineq",
                "fun": quiet(lambda x: np.sqrt(x) - 1),
                "jac": quiet(lambda x: np.diag(0.5 / np.sqrt(x))),
            }
        },
        [1, 1],
    ),
    "pole near the solution": (
        lambda x: (x[0] - 1.01) ** 2 + x[1] ** 2,
        [5, 5],
        rows("eq", lambda x: (x[0] - 1) / x[1] - 1),
        [1.005, 0.005],
    ),
}


def solve(fun, x0, **arguments):
    return minimize(fun, x0, method=optplug.neural, **arguments)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", SOLVED)
def test_is_solved(case):
    fun, x0, arguments, answer = SOLVED[case]
    result = solve(fun, x0, **arguments)
    assert result.success, result.message
    assert_allclose(result.x, answer, rtol=5e-6, atol=1e-6)


def test_kink_returns_its_best_point():
    assert abs(solve(lambda x: abs(x[0]), [1.1]).x[0]) < 1e-6


def test_function_that_is_always_nan_says_so():
    result = solve(lambda x: np.nan, [1.0])
    assert not result.success
    assert "NaN" in result.message


def test_wrong_gradient_is_suspected_by_component():
    result = solve(lambda x: x @ x, [1.0, 2.0], jac=lambda x: 2 * x * [1, -1])
    assert not result.success
    assert "gradient" in result.message
    assert "x[1]" in result.message


def test_narrow_infeasibility_is_reported():
    result = solve(lambda x: x[0], [1.0], **rows("ineq", lambda x: -x[0], lambda x: x[0] - 1e-4))
    assert not result.success
    assert "infeasible" in result.message
