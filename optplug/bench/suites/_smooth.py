"""What the CUTEst suites without general constraints share: one test, one budget and the peers.

Every solver gets the test's tolerance as its own, with its other stopping tests off. Any solver
takes the option ``hess=dense``, ``sparse`` or ``product``, which hands it second derivatives.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.optimize

import optplug
from optplug.bench import Answer, Suite, Trial, cutest
from optplug.bench.cutest_elements import Array

# The stopping test of Hager and Zhang's experiments.
ABSOLUTE, RELATIVE = 1e-6, 1e-12
# Points at which a solver may ask for the value, the gradient or both.
BUDGET = 5000
NO_LIMIT = 10**9
HESSIAN_FORMS = ("dense", "sparse", "product")


@dataclass(frozen=True)
class Task:
    problem: cutest.CutestProblem
    x0: Array
    gtol: float
    hess: str | None

    @property
    def bounds(self) -> scipy.optimize.Bounds | None:
        limits = self.problem.lower, self.problem.upper
        return scipy.optimize.Bounds(*limits) if np.isfinite(limits).any() else None


def load(name: str, *size: float, hess: str | None = None) -> Task:
    problem = cutest.load(name, *size)
    x0 = np.clip(problem.x0, problem.lower, problem.upper)
    return Task(problem, x0, max(ABSOLUTE, RELATIVE * projected_gradient(problem, x0)), hess)


def projected_gradient(problem: cutest.CutestProblem, x: Array) -> float:
    """‖P(x - g) - x‖∞, in a form in which a large x does not swallow g."""
    return float(abs(np.clip(-problem.grad(x), problem.lower - x, problem.upper - x)).max())


def check(task: Task, answer: Answer) -> dict[str, Any]:
    problem, x = task.problem, np.asarray(answer.x, float)
    f, norm = problem.fun(x), projected_gradient(problem, x)
    # A step to a bound may pass it by a rounding error.
    inside = np.allclose(x, np.clip(x, problem.lower, problem.upper), rtol=1e-14, atol=1e-14)
    solved = inside and np.isfinite(f) and norm <= task.gtol
    return {"solved": solved, "objective": f, "gradient": norm, "n": problem.n}


def _at_last_point(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
    last: tuple[bytes | None, Any] = (None, None)

    def remembered(x: Array) -> Any:
        nonlocal last
        if (key := x.tobytes()) != last[0]:
            last = key, function(x)
        return last[1]

    return remembered


def arguments(task: Task, trial: Trial, hess: str | None = None) -> dict[str, Any]:
    """The arguments of `minimize`, less the options, counted and held to the budget."""
    problem = task.problem

    @_at_last_point
    def evaluate(x: Array) -> tuple[float, Array]:
        trial.count("evaluations", BUDGET)
        return problem.fun_and_grad(x)

    found = {
        "fun": trial.watch(lambda x: evaluate(x)[0], "nfev"),
        "jac": trial.watch(lambda x: evaluate(x)[1].copy(), "njev"),
        "x0": task.x0.copy(),
        "bounds": task.bounds,
    }
    form = trial.options.pop("hess", task.hess or hess)
    if form == "dense":
        found["hess"] = trial.watch(lambda x: problem.hess(x).toarray(), "nhev")
    elif form == "sparse":
        found["hess"] = trial.watch(problem.hess, "nhev")
    elif form == "product":
        matrix = _at_last_point(problem.hess)
        found["hessp"] = trial.watch(lambda x, v: matrix(x) @ v, "nhev")
    elif form is not None:
        raise ValueError(f"hess must be one of {HESSIAN_FORMS} or none, not {form!r}.")
    return found


def solve(task: Task, trial: Trial) -> Answer:
    given = arguments(task, trial)
    options = {"gtol": task.gtol, "maxiter": NO_LIMIT} | trial.options
    return Answer.of(optplug.minimize(**given, method=trial.name, options=options))


def _gradient_peer(**fixed: Any) -> Callable[[Task, Trial], Answer]:
    def peer(task: Task, trial: Trial) -> Answer:
        trial.options["hess"] = None
        given = arguments(task, trial)
        options = {"gtol": task.gtol, "maxiter": NO_LIMIT} | fixed | trial.options
        return Answer.of(scipy.optimize.minimize(**given, method=trial.name, options=options))

    return peer


def _hessian_peer(**fixed: Any) -> Callable[[Task, Trial], Answer]:
    """These have no test on ‖g‖∞, so a callback applies it, off their clock and their counts."""

    def peer(task: Task, trial: Trial) -> Answer:
        given, met = arguments(task, trial, "dense"), []

        def stop_when_solved(x: Array) -> None:
            with trial.untimed():
                if projected_gradient(task.problem, x) <= task.gtol:
                    met.append(True)
                    raise StopIteration

        options = {"maxiter": NO_LIMIT} | fixed | trial.options
        result = scipy.optimize.minimize(
            **given, method=trial.name, options=options, callback=stop_when_solved
        )
        result.success |= bool(met)
        return Answer.of(result)

    return peer


def _cg_descent(task: Task, trial: Trial) -> Answer:
    import pycgdescent

    given = arguments(task, trial)

    def gradient(g: Array, x: Array) -> None:
        g[:] = given["jac"](x)

    def both(g: Array, x: Array) -> float:
        gradient(g, x)
        return given["fun"](x)

    result = pycgdescent.minimize(
        given["fun"], given["x0"], jac=gradient, funjac=both, tol=task.gtol, options=trial.options
    )
    return Answer.of(result)


BOUNDED_PEERS = {
    "L-BFGS-B": _gradient_peer(ftol=0.0, maxfun=NO_LIMIT),
}
PEERS = {
    **BOUNDED_PEERS,
    "CG": _gradient_peer(),
    "BFGS": _gradient_peer(),
    "pycgdescent": _cg_descent,
    # Their own test is on ‖g‖₂, which implies ours; it catches a start that is already solved.
    **dict.fromkeys(("trust-exact", "trust-krylov", "trust-ncg"), _hessian_peer(gtol=ABSOLUTE)),
    "Newton-CG": _hessian_peer(xtol=0.0),
}
UNCONSTRAINED = Suite(
    cases=lambda _: cutest.names("unconstrained"),
    load=lambda name, _: load(name),
    solve=solve,
    check=check,
    peers=PEERS,
    solvers=("mscg", "CG", "BFGS", "pycgdescent", "L-BFGS-B"),
    baseline="L-BFGS-B",
    ratios=("evaluations", "nfev", "time", "own_time"),
    time_limit=5.0,
)
