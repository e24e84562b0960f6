"""Which methods suit a problem, in order, and why."""

from __future__ import annotations

from typing import NamedTuple

from optplug import Problem, Quadratic


class Choice(NamedTuple):
    """The methods to try, and the reason for the first."""

    methods: tuple[str, ...]
    reason: str


#: Up to this many variables, sqp's dense algebra costs less than the evaluations that it saves.
DENSE = 500
#: Up to this many free variables sqp saves no evaluations, and mscg's compiled steps are quicker.
TINY = 2


def choose(problem: Problem) -> Choice:
    """Pick by structure, then by derivatives, then by size."""
    objective = problem.objective
    if problem.integer is not None:
        return _with_integers(problem)
    if isinstance(objective, Quadratic) and problem.nonlinear is None:
        kind = "quadratic" if objective.P.nnz else "linear"
        return Choice(("neural",), f"this is a {kind} program")
    methods, reason = _by_derivatives(problem)
    if problem.n > DENSE or problem.m > 4 * DENSE:
        return Choice(methods, reason)
    if problem.differenced and problem.n <= TINY and not (problem.m or problem.bounded):
        return Choice((methods[0], "sqp"), reason)
    if problem.differenced and objective.hessian is None:
        return Choice(("sqp", methods[0]), "derivatives come from differences")
    return Choice((*methods, "sqp") if problem.m or problem.differenced else methods, reason)


def _by_derivatives(problem: Problem) -> Choice:
    objective = problem.objective
    if problem.m:
        return Choice(("neural",), "there are constraints")
    if objective.hessian or objective.hessian_product or objective.hessian_update is not None:
        return Choice(("trstep", "mscg", "neural"), "there are second derivatives")
    return Choice(("mscg", "trstep"), "there are no constraints and no second derivatives")


def _with_integers(problem: Problem) -> Choice:
    """A black box may be undefined between integers, so only an algebraic model is relaxed."""
    objective, rows = problem.objective, problem.nonlinear
    if isinstance(objective, Quadratic) and rows is None and not objective.P.count_nonzero():
        return Choice(("scipy_milp", "branch_and_bound"), "this is a linear program with integers")
    # Modelling languages and files give exact derivatives and names; `minimize` gives no names.
    modelled = objective.gradient is not None and problem.names is not None
    if (modelled or isinstance(objective, Quadratic)) and not (rows and rows.opaque):
        return Choice(("branch_and_bound",), "this is an algebraic model with integers")
    return Choice(("ipo",), "some variables are integers, and the functions are black boxes")
