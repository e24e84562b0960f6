"""What both trust-region methods owe a SciPy user, with default options."""

import math

import numpy as np
import pytest
from scipy.optimize import minimize, rosen, rosen_der

import optplug


@pytest.fixture(params=["trstep", "trfbb"])
def method(request):
    return getattr(optplug, request.param)


def x_minus_log(x):
    return x[0] - math.log(x[0]) if x[0] > 0 else math.nan


def saddle(x):
    return x[0] ** 2 + (x[1] ** 2 - 1) ** 2


FIXED = [(None, None), (None, None), (2, 2)]
CASES = {
    "large f": (lambda x: 1e6 * ((x[0] - 1) ** 2 + 3 * (x[1] - 2) ** 2), [0, 0], None, [1, 2]),
    "uneven x": (lambda x: (1e-6 * x[0] - 1) ** 2 + (x[1] - 1) ** 2, [0, 0], None, [1e6, 1]),
    "float32 f": (lambda x: np.float32(x[0]) ** 2, [1], None, [0]),
    "float32 x0": (rosen, np.float32([-1.2, 1]), None, [1, 1]),
    "NaN region": (x_minus_log, [6], None, [1]),
    "plateau": (lambda x: 2.5 * (1 - math.exp(-1.5 * (x[0] - 0.5))) ** 2, [1], None, [0.5]),
    "fixed": (rosen, [0, 0, 2], FIXED, [1.188614, 1.413597, 2]),
    "raises outside": (lambda x: math.sqrt(x[0]) + (x[0] - 1) ** 2, [2], [(0, 3)], [0.701516]),
    "far": (lambda x: (x[0] - 1e8) ** 2 + 2 * (x[1] - 1e8) ** 2, [0, 1], None, [1e8, 1e8]),
    "start on a saddle": (saddle, [0, 0], None, [0, 1]),
}


@pytest.mark.parametrize("case", CASES)
def test_reaches_the_known_answer(method, case):
    f, x0, bounds, answer = CASES[case]
    result = minimize(f, x0, method=method, bounds=bounds)
    assert result.success
    assert abs(result.x) == pytest.approx(answer, rel=2e-6, abs=1e-6)


def test_a_start_next_to_zero_does_not_set_the_scale(method):
    result = minimize(lambda x: (x[0] - 3) ** 2, [1e-200], jac=lambda x: 2 * (x - 3), method=method)
    assert result.x == pytest.approx([3]) and result.nit < 20


def test_a_kink_returns_its_best_point(method):
    assert abs(minimize(lambda x: abs(x[0]), [1.1], method=method).x[0]) < 1e-6


def test_an_undefined_function_fails_and_says_so(method):
    result = minimize(lambda x: math.nan, [1.0], method=method)
    assert not result.success
    assert "NaN" in result.message


def test_a_gradient_of_the_wrong_sign_is_suspected(method):
    result = minimize(lambda x: x @ x, [1.0, 2.0], jac=lambda x: 2 * x * [1, -1], method=method)
    assert not result.success
    assert "gradient" in result.message and "x[1]" in result.message


def test_a_point_whose_gradient_is_undefined_is_rejected(method):
    calls = []

    def gradient(x):
        calls.append(x)
        return [math.nan] if len(calls) == 2 else 2 * (x - 6)

    result = minimize(lambda x: (x[0] - 6) ** 2, [-1.0], jac=gradient, method=method)
    assert result.success
    assert result.x == pytest.approx([6])


@pytest.mark.parametrize("f", [lambda x: -x[0], lambda x: -x[0] if x[0] < 9 else -math.inf])
def test_an_unbounded_problem_is_reported(method, f):
    result = minimize(f, [1.0], jac=lambda x: [-1.0], method=method)
    assert not result.success
    assert "unbounded" in result.message


@pytest.mark.parametrize(("f_unit", "x_unit"), [(2.0**200, 2.0**-60), (2.0**-200, 2.0**60)])
def test_the_iterates_do_not_depend_on_units(method, f_unit, x_unit):
    def path(a, b):
        seen = []
        minimize(
            lambda x: a * rosen(x / b),
            b * np.array([-1.2, 1, 0.5]),
            jac=lambda x: a / b * rosen_der(x / b),
            method=method,
            callback=lambda x: seen.append(x / b),
            options={"maxiter": 15},
        )
        return np.array(seen)

    assert path(f_unit, x_unit) == pytest.approx(path(1.0, 1.0), rel=1e-6)


def test_gradients_lead_on_where_values_are_lost_in_rounding(method):
    result = minimize(
        lambda x: 1e6 + rosen(x), [-1.2, 1], jac=rosen_der, method=method, options={"gtol": 1e-10}
    )
    assert result.success
    assert result.x == pytest.approx([1, 1], abs=1e-9)


@pytest.mark.parametrize("n", [5, 90])
def test_bounds_agree_with_lbfgsb_and_are_never_crossed(method, n):
    rng = np.random.default_rng(n)
    A, b = rng.normal(size=(2 * n, n)), rng.normal(size=2 * n)
    lower, upper = -0.1 * rng.random(n), 0.1 * rng.random(n)
    upper[0] = lower[0]

    def f(x):
        assert ((lower <= x) & (x <= upper)).all()
        return 0.5 * np.sum((A @ x - b) ** 2), (A @ x - b) @ A

    given = {"jac": True, "bounds": np.c_[lower, upper]}
    result = minimize(f, lower, method=method, **given)
    peer = minimize(f, lower, method="L-BFGS-B", tol=1e-15, **given)
    assert result.success
    assert result.x == pytest.approx(peer.x, abs=1e-6)


@pytest.mark.parametrize("name", ["trstep", "trfbb"])
def test_a_method_returns_when_it_can_do_no_better(name):
    problem = optplug.Problem(optplug.Objective(rosen, rosen_der), [-1.2, 1])
    chosen = optplug.get_method(name)
    states = list(zip(range(2000), chosen.iterate(problem, chosen.options()), strict=False))
    assert len(states) < 2000
    assert states[-1][1].point.x == pytest.approx([1, 1], abs=1e-12)
    assert all("radius" in state.info for _, state in states)
