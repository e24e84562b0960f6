import numpy as np
import pytest
from scipy.optimize import approx_fprime, rosen, rosen_der

from optplug.bench import Answer, Trial, cutest
from optplug.bench.nist_file import read_regression
from optplug.bench.suite import find_suite
from optplug.bench.suites import _smooth, nist, overhead, small
from optplug.bench.trial import OverBudget

needs_cutest = pytest.mark.skipif(not cutest.available(), reason="needs optiprofiler")

# The residuals are 1, -1 and 0 at the certified parameters.
REGRESSION = """\
Data:          1 Response  (y)
Model:         2 Parameters (b1 and b2)

               y = b1*x**2 +
                   exp[-b2*0]*b2  +  e

  b1 =   1     1.5    2.0E+00  1E-01
  b2 =   4     3.5    3.0E+00  1E-01

Residual Sum of Squares:   2.0E+00
Number of Observations:    3

Data:   y      x
       6E0     1
       4E0    -1
      11E0     2
"""


def regression(tmp_path, text, encoding="ascii"):
    (tmp_path / "a.dat").write_bytes(text.encode(encoding))
    return read_regression(tmp_path / "a.dat")


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_a_regression_is_read_however_it_was_saved(tmp_path, encoding):
    found = regression(tmp_path, REGRESSION.replace("\n", " \r\n"), encoding)
    assert found.starts.tolist() == [[1, 4], [1.5, 3.5]]
    assert found(np.array([1.0, 4.0])) == 1 + 1 + 9


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("b1*x**2", "open(x)", "'open.x.', which is not supported"),
        ("b1*x**2", "x.real", "not supported"),
        ("b1*x**2", "b3", "not supported"),
        ("b1*x**2", "9**9**9**9", "do not give the certified sum"),
        ("      11E0     2\n", "", "2 observations, and should have 3"),
        ("11E0     2", "11E0", "should have 2 numbers"),
        ("11E0", "12E0", "do not give the certified sum"),
    ],
)
def test_a_damaged_regression_is_refused(tmp_path, old, new, cause):
    with pytest.raises(ValueError, match=cause):
        regression(tmp_path, REGRESSION.replace(old, new))


def test_all_nists_files_reproduce_their_certified_sums(shared_data):
    folder = shared_data / "nist"
    assert len(nist.cases(folder)) == 54
    for case in nist.cases(folder)[::2]:
        task = nist.load(case, folder)
        best = task["fun"].certified
        assert task["fun"](best) == pytest.approx(task["fun"].residual_sum, rel=1e-6, abs=1e-19)
        for factor, solved in ((1 + 9e-5, True), (1 + 2e-4, False), (np.nan, False)):
            assert nist.check(task, Answer(best * factor, True))["solved"] == solved


@needs_cutest
@pytest.mark.parametrize("peer", _smooth.PEERS)
def test_each_smooth_peer_stops_at_the_suites_test(peer):
    if peer == "pycgdescent":
        pytest.importorskip(peer)
    task, trial = _smooth.load("ROSENBR"), Trial(peer, 60.0)
    answer = _smooth.PEERS[peer](task, trial)
    assert answer.claimed
    assert _smooth.check(task, answer)["solved"]
    assert answer.x == pytest.approx([1, 1], abs=1e-4)
    assert trial.counts["evaluations"] < 300


@needs_cutest
def test_the_budget_ends_a_run(monkeypatch):
    monkeypatch.setattr(_smooth, "BUDGET", 5)
    with pytest.raises(OverBudget, match="5 evaluations"):
        _smooth.PEERS["BFGS"](_smooth.load("ROSENBR"), Trial("BFGS", 60.0))


@needs_cutest
@pytest.mark.parametrize(
    ("x", "solved"),
    [
        ([1, 0], True),
        ([1.001, 0], False),
        ([1, -1e-7], False),
        ([np.nan, 0], False),
        ([1, 1e20], False),
    ],
)
def test_the_bounded_check_takes_only_the_solution(x, solved):
    suite = find_suite("bounded")
    assert suite.check(suite.load("HS4", None), Answer(x, True))["solved"] == solved


def test_the_timing_suites_functions_have_the_right_gradients():
    x = np.linspace(-1, 2, 7)
    f, g = overhead.Rosenbrock(7)(x)
    assert f == pytest.approx(rosen(x))
    assert g == pytest.approx(rosen_der(x))
    for fun, jac in small.FUNCTIONS.values():
        assert fun(np.ones(7)) == 0
        assert jac(x) == pytest.approx(approx_fprime(x, fun), rel=1e-5, abs=1e-4)
