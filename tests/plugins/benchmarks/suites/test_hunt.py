import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime, linprog, minimize

from optplug.bench import Answer, Trial
from optplug_benchmarks.problems.planted import convex, traps
from optplug_benchmarks.suites import hunt

TRAPS = list(dict.fromkeys(sum(traps.TRAPS.values(), ())))


def problems(kind, count=12):
    return [hunt.load(f"{kind}/minimize/{seed}").problem for seed in range(count)]


def linearised(p):
    """HiGHS on the tangents at d = 0, which relax a convex problem and share its KKT points."""
    zero = np.zeros(p.start.size)
    sides = [(r.body.slope, r.upper) for r in p.rows] + [(-r.body.slope, -r.lower) for r in p.rows]
    sides = [(a, b) for a, b in sides if b < np.inf] or [(zero, 0.0)]
    A, b = map(np.array, zip(*sides, strict=True))
    bounds = np.c_[p.lower, p.upper]
    return linprog(p.objective.gradient(zero), A, b, bounds=bounds, options={"presolve": False})


@pytest.mark.parametrize("kind", [*convex.CONVEX_KINDS, "offset", "constant", "blind"])
def test_a_convex_problem_has_the_outcome_that_was_planted(kind):
    for p in problems(kind):
        relaxed = linearised(p.plain)
        assert relaxed.status == {"solved": 0, "infeasible": 2, "unbounded": 3}[p.plain.outcome]
        if p.plain.outcome == "solved":
            assert max(p.errors(p.x(0 * p.shift))) <= 1e-2
            assert relaxed.fun == pytest.approx(0, abs=1e-6)


def slsqp_ends(p, starts):
    """The values at the feasible points that SLSQP reaches in a box, with no disguise."""
    sides = [(r.body, 1, r.lower) for r in p.rows] + [(r.body, -1, r.upper) for r in p.rows]
    sides = [side for side in sides if np.isfinite(side[2])]

    def slack(d):
        return np.array([1.0] + [sign * (c.value(d) - limit) for c, sign, limit in sides])

    box = np.c_[p.lower, p.upper].clip(-1e3, 1e3)
    settings = {"bounds": box, "constraints": {"type": "ineq", "fun": slack}, "tol": 1e-12}
    ends = (minimize(p.objective.value, d, method="SLSQP", **settings) for d in starts)
    return [end.fun for end in ends if slack(end.x).min() > -1e-9]


@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")
@pytest.mark.parametrize("trap", TRAPS)
def test_a_trap_has_the_outcome_that_was_planted(trap):
    rng = np.random.default_rng(1)
    p = trap(rng)
    values = slsqp_ends(p, rng.uniform(-0.9, 1, (8, p.start.size)))
    if p.outcome == "solved":
        assert min(values) == pytest.approx(0, abs=3e-3)
    else:
        assert not values if p.outcome == "infeasible" else min(values) < -0.1


@pytest.mark.parametrize("kind", ["unconstrained", "saddle", "nonlinear", "corner"])
def test_the_derivatives_and_the_expressions_match_the_values(kind):
    for p in problems(kind):
        d = 0.3 * np.cos(np.arange(p.shift.size))
        for f in (p.plain.objective, *(row.body for row in p.plain.rows)):
            g, H = f.gradient(d), f.hessian(d)
            assert f.expression(list(d), np) == pytest.approx(f.value(d))
            assert_allclose(approx_fprime(d, f.value), g, atol=1e-4 * np.abs(g).max())
            found = approx_fprime(d, f.gradient).reshape(H.shape)
            assert_allclose(found, H, atol=1e-4 * np.abs(H).max())


def test_the_check_refuses_a_wrong_point_and_a_wrong_claim():
    def is_right(task, x, success, message=""):
        return hunt.check(task, Answer(x, True, message, {"success": success}))["solved"]

    for seed in range(12):
        task = hunt.load(f"qp/minimize/{seed}")
        p = task.problem
        assert is_right(task, p.x(0 * p.shift), 1)
        assert not is_right(task, p.x(1 + 0.01 * np.abs(p.shift)), 1)
        assert not is_right(task, p.x(0 * p.shift), 0, "The problem is infeasible.")
    task = hunt.load("infeasible/minimize/0")
    assert not is_right(task, task.problem.shift, 1)
    assert not is_right(task, task.problem.shift, 0, "The problem is unbounded.")


@pytest.mark.parametrize("solver", hunt.SUITE.solvers)
def test_a_slice_of_the_hunt_has_no_false_claim(solver):
    # Each solver takes its own slice. The published seeds stay out, so that none is tuned on.
    cases = hunt.cases(None, first=0)[5 * hunt.SUITE.solvers.index(solver) :: 53]
    right = 0
    for case in cases:
        task = hunt.load(case)
        answer = hunt.solve(task, Trial(f"{solver}:maxiter=300,maxfev=3000", 60))
        solved = hunt.check(task, answer)["solved"]
        assert solved or not answer.claimed, case
        right += solved
    assert right > len(cases) / 2


@pytest.mark.parametrize(
    ("case", "solver"),
    [
        ("corner/minimize/100027", "mscg"),  # a volume of zero, beside soft directions
        ("corner/minimize/3037", "mscg"),  # a bound that only noise holds
        ("blind/minimize/3045", "neural"),  # rows that only a move of 1e10 can meet
        ("saddle/minimize/4065", "neural"),  # wells a thousandth as wide as x is large
        ("degenerate/minimize/4042", "neural"),  # multipliers of 1e15 on dependent rows
        ("offset/pyomo/4239", "neural"),  # a first iterate far above the start
        ("corner/pyomo/6144", "neural"),  # an inflection 2e-8 from a bound
        ("corner/pyomo/6173", "neural"),  # a unit so small that the answer looks infinite
        ("corner/minimize/9226", "auto"),  # an inflection along a parabola, at its tip
        ("wide/pyomo/9378", "mscg"),  # a flat summit whose slope is rounding, not zero
        ("infeasible/minimize/12000", "neural"),  # rows in unlike units
        ("narrow/minimize/12012", "neural"),  # likewise
        ("wide/minimize/8032", "mscg"),  # an open edge of a corner, among 123 variables
        ("wide/minimize/8051", "mscg"),  # a volume of zero, likewise
        ("wide/minimize/100000", "neural"),  # a variable that starts at zero has shown no length
        ("wide/pyomo/1034", "neural"),  # an inflection that a cold restart would return to
        ("wide/pyomo/1248", "neural"),  # a flat summit in one of 121 variables
        ("wide/pyomo/24", "auto"),  # an inflection that only Newton's step points to
        ("corner/minimize/700067", "trstep"),  # an inflection along y = x², at y = 0
        ("cusp/pyomo/200028", "neural"),  # a slack of 1e-9, at 2e-3 from the tip
        ("cusp/minimize/600072", "mscg"),  # xy = 0 at its corner, beside a steep bound
        ("noisy/minimize/200031", "auto"),  # noise of 1e-10 of the first value
        ("noisy/minimize/500022", "auto"),  # a narrow valley that meets a bound
    ],
)
def test_a_hard_trap_is_left(case, solver):
    task = hunt.load(case)
    assert hunt.check(task, hunt.solve(task, Trial(solver, 60)))["solved"]


@pytest.mark.parametrize(
    ("case", "solver"),
    [
        ("offset/minimize/1007", "trfbb"),  # Newton's step crosses bounds that seem weakly active
        ("offset/minimize/200070", "mscg"),  # it leaves one against its multiplier
        ("noisy/minimize/200038", "mscg"),  # noise of 1e-14 of the first value
        ("noisy/minimize/200045", "trstep"),  # noise of 6e-11 of a constant
        ("noisy/minimize/600046", "auto"),  # differences of 2e17 would excuse a violation
        ("noisy/minimize/500022", "trstep"),  # a bound with a multiplier from a valley's wall
        ("kinked/minimize/500012", "trfbb"),  # planes from afar, far steeper
        ("offset/minimize/500075", "neural"),  # a differenced curvature that overflows
    ],
)
def test_a_run_that_stops_short_claims_no_success(case, solver):
    task = hunt.load(case)
    answer = hunt.solve(task, Trial(solver, 60))
    assert hunt.check(task, answer)["solved"] or not answer.claimed
    assert "gradient looks wrong" not in answer.message


def test_the_only_way_down_is_found_along_a_row_and_off_two_bounds():
    task = hunt.load("slow/minimize/100022")  # f falls as a logarithm, too slowly for the budget
    answer = hunt.solve(task, Trial("mscg:maxiter=10000,maxfev=200000", 60))
    assert hunt.check(task, answer)["solved"]


def test_rounding_far_out_does_not_make_an_infeasible_problem_solved():
    answer = hunt.solve(hunt.load("offset/minimize/4002"), Trial("neural", 60))
    assert not answer.measures["success"]


def test_a_feasibility_phase_that_noise_misleads_ends_by_itself():
    task = hunt.load("infeasible/minimize/12013")
    answer = hunt.solve(task, Trial("neural:maxiter=5000,maxfev=1000000", 60))
    assert "limit" not in answer.message
    assert not answer.measures["success"]
