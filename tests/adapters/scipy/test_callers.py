"""Libraries that call ``minimize`` on their users' behalf."""

import inspect
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.optimize import rosen

import optplug

BOX = [(-2, 2)] * 2


def test_basinhopping():
    result = optimize.basinhopping(rosen, [0, 0], 2, minimizer_kwargs={"method": optplug.mscg})
    assert_allclose(result.x, 1, atol=1e-6)


def test_dual_annealing():
    local = {"method": optplug.mscg, "bounds": BOX}
    result = optimize.dual_annealing(rosen, BOX, maxiter=5, seed=0, minimizer_kwargs=local)
    assert_allclose(result.x, 1, atol=1e-6)


def test_shgo():
    result = optimize.shgo(
        rosen, [(-2, 2.5)] * 2, minimizer_kwargs={"method": optplug.mscg.for_shgo}
    )
    assert_allclose(result.x, 1, atol=1e-6)


def test_differential_evolution_polishes():
    if "callable" not in inspect.getdoc(optimize.differential_evolution).split("polish :")[1][:40]:
        pytest.skip("a callable polish needs SciPy 1.17")
    result = optimize.differential_evolution(rosen, BOX, maxiter=3, seed=0, polish=optplug.minimize)
    assert_allclose(result.x, 1, atol=1e-6)


def test_statsmodels_agrees_with_its_newton_fit():
    api = pytest.importorskip("statsmodels.api")
    data = api.datasets.spector.load_pandas()
    model = api.Logit(data.endog, api.add_constant(data.exog))
    fit = model.fit(method="minimize", min_method=optplug.mscg, disp=False)
    assert fit.mle_retvals["converged"]
    assert_allclose(pickle.loads(pickle.dumps(fit)).params, model.fit(disp=False).params, rtol=1e-6)


def test_lmfit_runs_our_method():
    lmfit = pytest.importorskip("lmfit")
    t = np.linspace(0, 4, 20)
    data = 3 * np.exp(-0.7 * t)
    start = lmfit.create_params(a=1, k=1)
    fitter = lmfit.Minimizer(lambda p: p["a"] * np.exp(-p["k"] * t) - data, start)
    fit = fitter.scalar_minimize(method=optplug.mscg)
    assert fit.message.startswith("Solved.")
    assert_allclose([fit.params["a"].value, fit.params["k"].value], [3, 0.7], rtol=1e-6)


def test_scikit_learn_gaussian_process():
    processes = pytest.importorskip("sklearn.gaussian_process")

    def optimizer(objective, theta, bounds):
        result = optplug.minimize(objective, theta, jac=True, bounds=bounds)
        return result.x, result.fun

    X = np.linspace(0, 6, 12)[:, None]
    ours, theirs = (
        processes.GaussianProcessRegressor(processes.kernels.RBF(), alpha=1e-2, optimizer=choice)
        .fit(X, np.sin(X[:, 0]))
        .kernel_.theta
        for choice in (optimizer, "fmin_l_bfgs_b")
    )
    assert_allclose(ours, theirs, atol=1e-4)


def test_a_portfolio_with_linear_rows_as_lambdas():
    variances = np.array([0.04, 0.09, 0.16])
    result = optimize.minimize(
        lambda w: w @ (variances * w),
        np.ones(3) / 3,
        bounds=[(0, 1)] * 3,
        constraints=[{"type": "eq", "fun": lambda w: w.sum() - 1}],
        method=optplug.neural,
    )
    assert_allclose(result.x, (1 / variances) / np.sum(1 / variances), rtol=1e-6)
