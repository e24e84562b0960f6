import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime, linprog

from optplug.bench import Answer, Trial
from optplug.bench.suites import hunt

HAS_ANSWER = [kind for kind in hunt.KINDS if kind not in ("infeasible", "unbounded")]


def problems(kind, count=12):
    return [hunt.load(f"{kind}/minimize/{seed}").problem for seed in range(count)]


def linearised(p):
    """HiGHS on the tangents at d = 0, which relax a convex problem and share its KKT points."""
    zero = np.zeros(p.start.size)
    sides = [(r.a, r.upper) for r in p.rows] + [(-r.a, -r.lower) for r in p.rows]
    sides = [(a, b) for a, b in sides if b < np.inf] or [(zero, 0.0)]
    A, b = map(np.array, zip(*sides, strict=True))
    return linprog(
        p.gradient(zero), A, b, bounds=np.c_[p.lower, p.upper], options={"presolve": False}
    )


@pytest.mark.parametrize("kind", HAS_ANSWER)
def test_the_planted_point_is_feasible_and_optimal(kind):
    for p in problems(kind):
        assert max(p.errors(p.seen(0 * p.start))) <= 1e-3
        assert linearised(p).fun == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(("kind", "status"), [("infeasible", 2), ("unbounded", 3)])
def test_a_problem_without_an_answer_has_none(kind, status):
    assert {linearised(p).status for p in problems(kind)} == {status}


@pytest.mark.parametrize("kind", ["unconstrained", "saddle", "nonlinear"])
def test_the_derivatives_match_the_values(kind):
    for p in problems(kind):
        d = 0.3 * np.cos(np.arange(p.start.size))
        for part in (p, *p.rows):
            g, H = part.gradient(d), part.hessian(d)
            assert_allclose(approx_fprime(d, part.value), g, atol=1e-4 * np.abs(g).max())
            found = approx_fprime(d, part.gradient).reshape(H.shape)
            assert_allclose(found, H, atol=1e-4 * np.abs(H).max())


def test_the_check_refuses_a_wrong_point_and_a_wrong_claim():
    for seed in range(12):
        task = hunt.load(f"qp/minimize/{seed}")
        p = task.problem
        assert not hunt.check(task, Answer(p.seen(1 + 0.01 * np.abs(p.shift)), True))["solved"]
    task = hunt.load("infeasible/minimize/0")
    assert not hunt.check(task, Answer(task.problem.start, True, "Solved."))["solved"]


@pytest.mark.parametrize("solver", hunt.SUITE.solvers)
def test_a_slice_of_the_hunt_has_no_false_success(solver):
    # Each solver takes its own slice, so that together they cover more.
    cases = hunt.cases(None)[7 * hunt.SUITE.solvers.index(solver) :: 51]
    right = 0
    for case in cases:
        task = hunt.load(case)
        answer = hunt.solve(task, Trial(f"{solver}:maxiter=300,maxfev=3000", 60))
        solved = hunt.check(task, answer)["solved"]
        assert solved or not answer.claimed, case
        right += solved
    assert right > len(cases) / 2
