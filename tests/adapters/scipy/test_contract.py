"""What ``scipy.optimize.minimize`` hands a custom method, and what its users expect back."""

import inspect
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import (
    BFGS,
    SR1,
    Bounds,
    OptimizeResult,
    OptimizeWarning,
    minimize,
    rosen,
    rosen_der,
    rosen_hess,
    rosen_hess_prod,
)
from scipy.sparse.linalg import aslinearoperator

import optplug

X0 = [-1.2, 1.0]


def run(fun=rosen, x0=X0, method=optplug.mscg, **arguments):
    return minimize(fun, x0, method=method, **arguments)


class Recorder:
    def __init__(self, function):
        self.function, self.points = function, []

    def __call__(self, x):
        self.points.append(x.copy())
        return self.function(x)


@pytest.mark.parametrize("dtype", [int, np.uint8, np.float32, object])
def test_any_real_start_is_copied_to_float64(dtype):
    x0 = np.array([0, 2], dtype=dtype)
    result = run(x0=x0, jac=rosen_der)
    assert result.x.dtype == np.float64
    assert_allclose(result.x, 1, atol=1e-6)
    assert list(x0) == [0, 2]


def test_no_variables_is_a_valid_problem():
    result = run(lambda x: 3.0, [])
    assert (result.success, result.fun, result.x.shape) == (True, 3.0, (0,))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"x0": [1j, 0]}, "x0.*complex"),
        ({"x0": [0, np.nan]}, r"x0\[1\] is nan"),
        ({"fun": lambda x: x}, r"scalar.*\(2,\)"),
        ({"fun": lambda x: None}, "objective returns.*None"),
        ({"jac": lambda x: np.ones(3)}, r"gradient has shape \(3,\)"),
        ({"bounds": [(0, 1), (2, 1)]}, r"variable 1 are \(2.0, 1.0\)"),
        ({"bounds": [(0, 1), (np.nan, 1)]}, "variable 1"),
        ({"bounds": [(0, 1)] * 3}, "3 pairs.*2 entries"),
        ({"bounds": (0, 1)}, r"bounds\[0\] is 0"),
        ({"hess": "4-point"}, "hess is '4-point'"),
        ({"options": {"maxiter": -1}}, "'maxiter' is -1.*at least 0"),
        ({"options": {"maxfun": "many"}}, "'maxfun' is 'many'"),
        ({"options": {"beta": "xx"}}, "'beta' is 'xx'.*'prp'"),
        ({"options": {"gtol": np.nan}}, "'gtol' is nan"),
        ({"options": {"eps": 0}}, "'eps' is 0"),
        ({"options": {"workers": 0}}, "'workers' is 0"),
    ],
)
def test_bad_input_is_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        run(**arguments)


def test_a_misspelt_method_gets_the_nearest_name():
    with pytest.raises(ValueError, match="Did you mean 'mscg'"):
        optplug.minimize(rosen, X0, method="msgc")
    with pytest.raises(AttributeError, match="Did you mean 'mscg'"):
        optplug.msgc  # noqa: B018


def test_a_misspelt_option_warns_at_the_users_line():
    with pytest.warns(OptimizeWarning, match="maxitr.*'maxiter'") as caught:
        assert run(options={"maxitr": 1}).success
    assert caught[0].filename == __file__


def test_functions_may_write_into_x_and_reuse_their_buffer():
    buffer = np.empty(2)

    def fun(x):
        value, x[:] = rosen(x), np.nan
        return np.array([value])

    def jac(x):
        buffer[:], x[:] = rosen_der(x), np.nan
        return buffer

    assert_allclose(run(fun, jac=jac).x, 1, atol=1e-6)


@pytest.mark.parametrize("front", [minimize, optplug.minimize])
def test_a_paired_gradient_costs_one_counted_call_a_point(front):
    both = Recorder(lambda x: (rosen(x), rosen_der(x)))
    result = front(both, X0, jac=True, method=optplug.mscg)
    assert result.success
    assert result.nfev == len(both.points)


def test_args_need_not_be_a_tuple():
    result = optplug.minimize(lambda x, c: (x[0] - c) ** 2, [0], args=3.0, method="mscg")
    assert_allclose(result.x, 3)


@pytest.mark.parametrize("scheme", ["auto", "2-point", "3-point", "5-point", "cs"])
def test_differences_are_counted_and_never_repeat_a_point(scheme):
    fun = Recorder(lambda x: (x[0] - 1) ** 2 + 10 * (x[1] - x[0] ** 2) ** 2)
    result = run(fun, options={"differences": scheme})
    assert_allclose(result.x, 1, atol=1e-5)
    assert result.nfev == len(fun.points)
    assert not any(np.array_equal(a, b) for a, b in zip(fun.points, fun.points[1:], strict=False))


@pytest.mark.parametrize(("option", "step"), [("eps", 1e-3), ("finite_diff_rel_step", 1.2e-3)])
def test_a_given_step_is_used(option, step):
    fun = Recorder(rosen)
    run(fun, options={option: 1e-3, "maxiter": 0})
    assert abs(fun.points[1][0] - X0[0]) == pytest.approx(step)


def test_workers_do_not_change_the_answer():
    with ThreadPoolExecutor(2) as pool:
        parallel = run(options={"workers": pool.map})
    assert np.array_equal(parallel.x, run().x)


@pytest.mark.parametrize(
    "second",
    [
        {"hess": rosen_hess},
        {"hess": lambda x: sparse.coo_matrix(rosen_hess(x))},
        {"hess": lambda x: aslinearoperator(rosen_hess(x))},
        {"hess": "2-point"},
        {"hess": BFGS()},
        {"hess": SR1()},
        {"hessp": rosen_hess_prod},
    ],
)
def test_every_kind_of_hessian_is_taken(second):
    result = run(method=optplug.auto, jac=rosen_der, **second)
    assert result.chosen == "trstep"
    assert_allclose(result.x, 1, atol=1e-6)


@pytest.mark.parametrize(
    "bounds",
    [
        Bounds(-2, 0.5),
        Bounds([None, None], [0.5, None]),
        [(None, 0.5), (None, None)],
        np.array([[-np.inf, 0.5], [-1, 1]]),
        [(np.array([-2.0]), np.array([0.5]))],
    ],
)
def test_every_spelling_of_bounds(bounds):
    result = run(bounds=bounds)
    assert_allclose(result.x, [0.5, 0.25], atol=1e-7)
    assert_allclose(result.bound_multipliers, [-1, 0], atol=1e-5)


def test_all_variables_fixed():
    result = run(bounds=[(2, 2), (3, 3)])
    assert result.success
    assert (list(result.x), result.fun) == ([2, 3], rosen([2, 3]))


def test_callbacks_get_copies_or_a_result_once_an_iteration():
    values = []

    def by_name(intermediate_result):
        assert isinstance(intermediate_result, OptimizeResult)
        values.append(intermediate_result.fun)
        intermediate_result.x[:] = np.nan

    result = run(jac=rosen_der, callback=by_name)
    assert result.success
    assert len(values) == result.nit
    assert values == sorted(values, reverse=True)
    assert np.array_equal(run(jac=rosen_der, callback=lambda x: x.fill(np.nan)).x, result.x)


def test_a_callback_can_stop_the_run():
    def stop(x):
        raise StopIteration

    result = run(callback=stop)
    assert (result.success, result.status, result.nit) == (False, 99, 1)


@pytest.mark.parametrize("error", [StopIteration("mine"), ZeroDivisionError(), RuntimeError()])
@pytest.mark.parametrize("method", ["mscg", "auto"])
def test_an_exception_from_the_objective_arrives_unchanged(error, method):
    def fun(x):
        if x[0] > 0:
            raise error
        return rosen(x)

    with pytest.raises(type(error)) as caught:
        optplug.minimize(fun, X0, method=method)
    assert caught.value is error


@pytest.mark.parametrize(("option", "count"), [("maxiter", "nit"), ("maxfun", "nfev")])
def test_limits_are_exact(option, count):
    result = run(jac=rosen_der, options={option: 7.0})
    assert (result.status, result.success, result[count]) == (1, False, 7)
    assert result.fun == rosen(result.x) < rosen(X0)


@pytest.mark.parametrize("norm", [np.inf, 2])
def test_gtol_means_what_it_means_in_scipy(norm):
    result = run(jac=rosen_der, tol=1e-12, options={"gtol": 1e-2, "norm": norm, "return_all": True})
    sizes = [np.linalg.norm(rosen_der(x), norm) for x in result.allvecs]
    assert result.success
    assert len(sizes) == result.nit + 1
    assert sizes[-1] <= 1e-2 < min(sizes[:-1])


@pytest.mark.parametrize("name", ["tol", "ftol", "xtol"])
def test_a_looser_tolerance_stops_sooner(name):
    def iterations(value):
        return run(lambda x: np.sum((x - 1) ** 4), [3.0, 4.0], options={name: value}).nit

    assert iterations(1e-3) < iterations(1e-8)


@pytest.mark.parametrize("scale", [1e-50, 1e-10, 1e10, 1e50])
def test_the_first_step_suits_any_scale(scale):
    result = run(
        lambda x: (x[0] / scale - 3) ** 2, [-scale], jac=lambda x: 2 * (x / scale - 3) / scale
    )
    assert result.success
    assert_allclose(result.x, 3 * scale)


def test_the_result_has_scipys_fields():
    result = run()
    assert all(type(result[key]) is int for key in ("status", "nit", "nfev", "njev"))
    assert (type(result.success), type(result.fun)) == (bool, float)
    assert_allclose(result.jac, rosen_der(result.x), atol=1e-6)


def test_a_method_pickles_hashes_and_describes_itself():
    assert pickle.loads(pickle.dumps(optplug.mscg)) is optplug.mscg
    assert {optplug.mscg: 1}[optplug.mscg] == 1
    assert inspect.signature(optplug.mscg).parameters["rho"].default == 0.7
    assert "memory" in optplug.mscg.__doc__
    assert optplug.mscg(fun=rosen, x0=X0).success
