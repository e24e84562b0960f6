import io
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der

import optplug
from optplug import Method, Objective, Problem, State, Status, Stop
from optplug.stagnation import REPEATS, STRIDE

ROSENBROCK = Problem(Objective(rosen, rosen_der), [-1.2, 1])


def test_a_methods_own_claim_counts_for_nothing():
    def boast(problem, options):
        yield State(problem.evaluate(problem.x0), settled=True)
        return Stop(Status.SOLVED)

    result = optplug.solve(ROSENBROCK, Method("boast", boast))
    assert result.status is Status.STALLED
    assert list(result.x) == [-1.2, 1]


def test_a_method_that_never_moves_is_stopped():
    def idle(problem, options):
        while True:
            yield State(problem.evaluate(problem.x0))

    result = optplug.solve(ROSENBROCK, Method("idle", idle))
    assert result.status is Status.STALLED
    assert result.nit <= REPEATS + STRIDE


def test_the_best_point_is_returned_not_the_last():
    def wander(problem, options):
        for x in ([0, 0], [0.9, 0.8], [2, 2], [3, 3]):
            yield State(problem.evaluate(x))

    assert list(optplug.solve(ROSENBROCK, Method("wander", wander), maxiter=2).x) == [0.9, 0.8]


def test_yielding_something_else_says_what_to_yield():
    def careless(problem, options):
        yield problem.x0

    with pytest.raises(TypeError, match=r"'careless'.*optplug.State"):
        optplug.solve(ROSENBROCK, Method("careless", careless))


def test_ctrl_c_returns_the_lowest_value_seen():
    values = []

    def fun(x):
        if len(values) == 12:
            raise KeyboardInterrupt
        values.append(rosen(x))
        return values[-1]

    result = optplug.solve(Problem(Objective(fun, rosen_der), [-1.2, 1]), "mscg")
    assert (result.status, result.fun) == (Status.INTERRUPTED, min(values))


def test_no_time_means_no_iteration():
    result = optplug.solve(ROSENBROCK, "mscg", time_limit=0)
    assert (result.status, result.nit, result.fun) == (Status.TIME_LIMIT, 0, rosen([-1.2, 1]))


def test_threads_may_share_a_problem():
    alone = optplug.solve(ROSENBROCK, "mscg")
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: optplug.solve(ROSENBROCK, "mscg"), range(12)))
    assert all(r.nfev == alone.nfev and np.array_equal(r.x, alone.x) for r in results)


def test_a_solve_may_run_inside_another_with_its_own_budget():
    def outer(a):
        inner = optplug.minimize(lambda x: (x[0] - a[0]) ** 2 + (x[0] - 2) ** 2, [0], method="mscg")
        assert optplug.minimize(rosen, [0, 0], options={"maxfev": 3}).status == 1
        return inner.fun

    assert_allclose(optplug.minimize(outer, [5.0], method="mscg").x, 2, atol=1e-5)


def test_a_maximum_is_reported_in_the_users_sense():
    result = optplug.solve(Problem(lambda x: (x[0] - 3) ** 2 - 9, [0], 0, 1, maximize=True), "mscg")
    assert_allclose([result.fun, *result.jac, *result.bound_multipliers], [5, 4, 4])


def test_disp_prints_a_plain_line_an_iteration(capsys):
    result = optplug.solve(ROSENBROCK, "mscg", disp=True, history=True)
    out = capsys.readouterr().out
    numbered = [line.split()[0] for line in out.splitlines() if line.split()[0].isdigit()]
    assert numbered == [str(state.iteration) for state in result.history]
    assert "\x1b" not in out
    assert result.message in out


def test_disp_draws_a_live_table_on_a_terminal(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stdout", screen := Terminal())
    optplug.solve(ROSENBROCK, "mscg", disp=True)
    assert "\x1b[" in screen.getvalue()
    assert "objective" in screen.getvalue()


def test_an_observer_sees_each_state_and_the_end():
    seen = []

    class Plugin:
        step = finish = seen.append

        @optplug.hookimpl
        def optplug_observe(self, problem):
            return self if problem.name == "watched" else None

    optplug.add_plugin(Plugin())
    result = optplug.solve(ROSENBROCK.replace(name="watched"), "mscg")
    assert [state.iteration for state in seen[:-1]] == list(range(result.nit + 1))
    assert seen[-1] is result


def test_importing_loads_nothing_heavy_and_a_solve_only_its_own_method():
    script = """
import sys, optplug
heavy = ("pyomo", "numba", "matplotlib", "optplug_")
assert not [m for m in sys.modules if m.startswith(heavy)]
assert optplug.minimize(lambda x: x @ x, [1.0], method="mscg").success
assert not {"pyomo", "optplug_neural", "optplug_ipo"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_demo_fits_the_census(capsys):
    from optplug.cli import main

    assert main(["demo"]) == 0
    ours = next(line for line in capsys.readouterr().out.splitlines() if "optplug.mscg" in line)
    assert ours.split()[-2:] == ["True", "yes"]


@pytest.mark.parametrize(("gain", "ends"), [(0.0, True), (1e-15, True), (1e-4, False)])
def test_a_run_that_wanders_without_real_progress_ends(gain, ends):
    def wander(problem, options):
        yield State(problem.evaluate([9.0]), settled=False)
        for k in range(1000):
            yield State(problem.evaluate([1 + (k % 2) - k * gain]), settled=False)

    result = optplug.solve(Problem(lambda x: x[0] ** 2, [9.0]), Method("wander", wander))
    assert (result.nit < 40) == ends
    assert result.fun <= 1


@pytest.mark.parametrize("productive", [0, 1, 15, 16, 17, 40])
def test_a_run_that_stops_improving_ends_within_32_iterations_of_its_patience(productive):
    def iterate(problem, options):
        for k in range(1000):  # downhill at first, and then to and fro above the best
            x = -k if k <= productive else 1 - productive + k % 3
            yield optplug.State(problem.evaluate([x]), settled=False)

    problem = optplug.Problem(optplug.Objective(lambda x: x[0], np.ones_like), [0.0])
    result = optplug.solve(problem, optplug.Method("pacing", iterate))
    assert result.status is optplug.Status.STALLED and result.fun <= -productive
    assert 0 <= result.nit - (productive + 201) <= 32
