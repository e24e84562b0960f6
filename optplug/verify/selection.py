"""Chooses the check of a local minimum by what the functions are like: smooth, kinked or noisy."""

from __future__ import annotations

import dataclasses
import math

from optplug.evaluation import Point
from optplug.method import State
from optplug.numerics.bundle import is_sampled
from optplug.numerics.kinks import has_kink
from optplug.options import Options
from optplug.parts import Quadratic
from optplug.problem import Problem
from optplug.verify import noisy, nonsmooth
from optplug.verify.bounds.check import BoundsCheck
from optplug.verify.constrained import check as constrained
from optplug.verify.constrained.optimality import is_convex_program
from optplug.verify.tolerances import ROUNDING_RESIDUAL
from optplug.verify.verdict import NOT_SMOOTH, Verdict


class LocalCheck:
    """Checks the points of one run."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self.options = problem, options
        self.bounds = BoundsCheck(problem, options.tol)
        #: A quadratic's curvature is known, so it needs no probing, with rows or without.
        self.uses_kkt = bool(problem.m) or isinstance(problem.objective, Quadratic)

    def is_feasible(self, point: Point) -> bool:
        """Whether `point` meets the constraints to the run's tolerance."""
        return not self.problem.m or constrained.is_feasible(self.problem, point, self.options.tol)

    def check(self, state: State, final: bool) -> Verdict:
        """Check a state. Unless the check is `final`, the run may still improve on it."""
        point, tol = state.point, self.options.tol
        point.f, point.violation  # noqa: B018  (only a probe may fail in silence)
        with self.problem._evaluator.probing():
            verdict = self.held_to_limit(self._by_kind(state, final), state)
        if verdict.solved and tol < Options.tol and (final or tol < ROUNDING_RESIDUAL):
            beyond = (
                f"This is the attainable accuracy; tol={tol:g} is beyond what can be confirmed."
            )
            return dataclasses.replace(verdict, reason=f"{verdict.reason} {beyond}")
        return verdict

    def held_to_limit(self, verdict: Verdict, state: State) -> Verdict:
        """Refuse a solution whose absolute violation is above `constr_viol_tol`."""
        point, limit = verdict.point or state.point, self.options.constr_viol_tol
        if not (verdict.solved and limit < math.inf and point.violation > limit):
            return verdict
        reason = f"The violation, {point.violation:.2g}, is above constr_viol_tol."
        return Verdict(False, reason, y=verdict.y)

    def _by_kind(self, state: State, final: bool) -> Verdict:
        problem, point, evaluator = self.problem, state.point, self.problem._evaluator
        if self.uses_kkt and (self.options.gtol is not None or is_convex_program(problem)):
            return self._smooth(state, final)
        if evaluator.is_noisy and not final:
            return Verdict(False, NOT_SMOOTH)
        if evaluator.is_noisy and evaluator.measure_noise(point):
            return noisy.check(problem, point)
        if is_sampled(problem, point) and self._suits_planes(point):
            return nonsmooth.check(problem, point, self.options)
        early = None if final else self._smooth(state, final)
        if early and not (early.solved or early.resume):
            return early
        # Differences across a kink mislead the smooth checks.
        if evaluator.differenced and has_kink(problem, point) and self._suits_planes(point):
            return nonsmooth.check(problem, point, self.options)
        if not evaluator.is_noisy:
            refined = evaluator.is_refined
            verdict = early or self._smooth(state, final)
            if verdict.solved and self._finds_noise(point):
                return noisy.check(problem, point)
            if verdict.solved or not final:
                return verdict
            refuted = verdict.resume is not None and verdict.resume is not point
            if refined and not refuted and (passed := noisy.check_rough(problem, point)):
                return passed
            if not evaluator.measure_noise(point, long=True):
                return self._reconsider(point, verdict)
        return Verdict(False, NOT_SMOOTH, resume=point)  # with steps that suit the noise

    def _finds_noise(self, point: Point) -> bool:
        """Whether the objective has noise that the run overlooked beside its larger values.

        Differences of such noise look like curvature, which can hide the slope in a variable.
        """
        evaluator = self.problem._evaluator
        if evaluator.differences is None:
            return False
        suspected = evaluator.differences.suspects_noise(point.x, point.f)
        return suspected and evaluator.measure_noise(point, long=True)

    def _reconsider(self, point: Point, refusal: Verdict) -> Verdict:
        """Look for a kink, perhaps a rounded one, behind the final `refusal` of a smooth check."""
        if refusal.resume or not self._suits_planes(point):
            return refusal
        tested = self.problem._evaluator.differenced
        kinked = refusal.reason == NOT_SMOOTH if tested else has_kink(self.problem, point)
        return nonsmooth.check(self.problem, point, self.options) if kinked else refusal

    def _suits_planes(self, point: Point) -> bool:
        problem, tol = self.problem, max(self.options.tol, self.options.acceptable_tol)
        return problem.n <= nonsmooth.LARGEST and constrained.is_feasible(problem, point, tol)

    def _smooth(self, state: State, final: bool) -> Verdict:
        if not self.uses_kkt:
            return self.bounds.check(state.point, final)
        evaluator, options = self.problem._evaluator, self.options
        case = state.point, options.tol, options.gtol, options.norm
        if final and evaluator.accepted and evaluator.accepted[0] == case:
            return evaluator.accepted[1]
        verdict = constrained.check(self.problem, state.point, state.multipliers, options, final)
        evaluator.accepted = (case, verdict) if verdict.solved else None
        return verdict
