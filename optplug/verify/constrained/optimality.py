"""The first- and second-order conditions for a minimum, at one feasible point."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from optplug.arrays import EPS, Vector
from optplug.evaluation import Point
from optplug.numerics.convexity import is_convex
from optplug.numerics.derivative_test import suspect_gradient
from optplug.options import Options
from optplug.parts import Quadratic
from optplug.problem import Problem
from optplug.verify.constrained.descent_search import FeasibleDescentSearch
from optplug.verify.constrained.feasibility import Feasibility
from optplug.verify.constrained.lagrangian_hessian import LagrangianHessian, Variation
from optplug.verify.constrained.newton_step import newton_step_length
from optplug.verify.constrained.stationarity import Stationarity
from optplug.verify.noise import ROUNDINGS, rounding_error
from optplug.verify.scales import OFFSET, is_far_out, less_offset
from optplug.verify.terms import Terms
from optplug.verify.tolerances import (
    ACCEPTABLE,
    FINAL_GROSS_RESIDUAL,
    GAP,
    GROSS_RESIDUAL,
    HUGE_MULTIPLIERS,
    LARGE_MULTIPLIERS,
    NEWTON_STEP,
    ROUNDING_GAP,
    capped_depth,
    closeness,
)
from optplug.verify.verdict import TOO_FAR, TOO_FLAT, Verdict, projected

#: Beyond this many rows true multipliers may grow too, with m² along a chain of second differences.
CHAIN = 100
#: Multipliers magnify the errors of a differenced Jacobian, so they may reach only this share.
DIFFERENCED = 3e-3
#: Over x's own size, the gradient may predict this many times ``|f|``, the decrease made, or 1.
STEEPEST = 1e9

MINIMUM = "The point meets the conditions for a local minimum."
_POLE = "The objective is so steep, as at a pole, that rounding hides its minimum; add bounds."
_SENSITIVE = "The residuals are small, but the problem is so sensitive that x may be far off."


def is_convex_program(problem: Problem) -> bool:
    f = problem.objective
    return problem.nonlinear is None and isinstance(f, Quadratic) and is_convex(f)


def _jacobian_message(problem: Problem, row: int) -> str:
    name = problem.row_name(row)
    if problem.nonlinear is not None and problem.nonlinear.jacobian is None:
        return f"Differences cannot find the gradient of {name} here; give its Jacobian."
    return f"The Jacobian of {name} disagrees with its values: it is wrong, or near a pole."


class KKTTest:
    """The check of one feasible point."""

    def __init__(self, primal: Feasibility, options: Options, final: bool) -> None:
        self.primal, self.problem, self.options, self.final = primal, primal.problem, options, final
        #: A gradient is less exact than a row, as a solver that compares values cannot refine it.
        self.tol = 10 * primal.tol if final else primal.tol
        self.distance, self.decrease = NEWTON_STEP * primal.tol, 0.0
        if self.problem.differenced:
            distance, self.decrease = closeness(options.tol, self.problem.n, differenced=True)
            self.tol = max(self.tol, min(math.sqrt(self.decrease), GROSS_RESIDUAL))
            self.distance = max(self.distance, distance)
        self.negligible = 0.0
        self.cancelling = HUGE_MULTIPLIERS * min(max(self.problem.m / CHAIN, 1.0) ** 2, 1e5)
        if self.problem._evaluator.row_differences is not None:
            self.cancelling *= DIFFERENCED

    @cached_property
    def variation(self) -> Variation:
        return Variation.at(self.primal)

    def verdict(self, y: Vector | None) -> Verdict:
        primal, problem = self.primal, self.problem
        self.dual = dual = Stationarity(primal, primal.point.g, self.final)
        if not np.isfinite(primal.point.f + dual.g.sum() + primal.terms.sum()):
            return Verdict(False, "A derivative is NaN or infinite at the point.")
        self._choose_multipliers(y)
        if self.options.gtol is not None:
            return self._against_gtol(self.options.gtol)
        self.hessian = hessian = LagrangianHessian(primal, dual.y)
        self.curvature = hessian.terms(primal.length)
        gross = np.abs(dual.residual) > GROSS_RESIDUAL * (dual.terms + self.curvature)
        if gross.any() and not self.final and not self._needs_whole_rows():
            return self._refuse("The point is feasible but not optimal.")
        if problem._evaluator.differenced:
            self._difference_afresh()
        if self._needs_whole_rows():
            hessian.probe_rows()
        hessian.measure()
        if hessian.H is not None or hessian.diagonal is not None:
            self.curvature = hessian.terms(primal.length)
        self.hessian_terms = hessian.terms(primal.size)
        return self._first_order() or self._second_order()

    def _needs_whole_rows(self) -> bool:
        """Whether a slight residual fails for want of curvature that the diagonal did not show."""
        if self.hessian.diagonal is None:
            return False
        residual = np.abs(self.dual.residual)
        failing = residual > self.tol * (self.dual.terms + self.curvature)
        if not failing.any():
            return False
        slight = residual @ self.primal.length <= GROSS_RESIDUAL * self.variation.overall
        return bool(slight and (self.final or (self.hessian.diagonal[failing] == 0).any()))

    def _choose_multipliers(self, y: Vector | None) -> None:
        """Take the method's multipliers, unless they are huge and smaller ones will do.

        They weight the rows' curvature, so this must be settled before that is measured.
        """
        dual, length = self.dual, self.primal.length
        gradient_terms, plausible = float(np.abs(dual.g) @ length), None
        if y is not None:
            dual.take(y)
            large = LARGE_MULTIPLIERS if self.problem.nonlinear else self.cancelling
            if not dual.cancels(gradient_terms, large):
                return
            plausible = None if dual.cancels(gradient_terms, self.cancelling) else y
        dual.fit(length, regularisation=1 / HUGE_MULTIPLIERS)
        if plausible is not None and np.abs(dual.residual) @ length > self.tol * gradient_terms:
            dual.take(plausible)

    def _refuse(self, reason: str, resume: Point | None = None) -> Verdict:
        return Verdict(False, reason, resume, self.dual.y if self.problem.m else None)

    def _accept(self, reason: str) -> Verdict:
        return Verdict(True, reason, y=self.dual.y if self.problem.m else None)

    def _against_gtol(self, gtol: float) -> Verdict:
        reduced = self.dual.residual + self.dual.z
        rest = projected(self.problem, self.primal.point.x, reduced)
        size = float(np.linalg.norm(rest, self.options.norm)) if rest.size else 0.0
        reason = f"The norm of the Lagrangian's gradient, {size:.2g}, is"
        if size <= gtol:
            return self._accept(f"{reason} within gtol.")
        return self._refuse(f"{reason} above gtol.")

    def _difference_afresh(self) -> None:
        """Replace differenced derivatives by central ones or better, for every entry."""
        evaluator, point, dual = self.problem._evaluator, self.primal.point, self.dual
        if (differences := evaluator.differences) is not None:
            g = evaluator.differenced_gradient(point, max(differences.order, 2))
            dual.g = np.where(np.isfinite(g), g, dual.g)
        if (differences := evaluator.row_differences) is not None:
            J = Terms(evaluator.jacobian(point, max(differences.order, 2)))
            self.primal.J = J if np.isfinite(J.sizes).all() else self.primal.J
        dual.take(dual.y)
        if self.hessian.diagonal is not None:
            self.hessian.read_diagonal()
            self.curvature = self.hessian.terms(self.primal.length)

    def _first_order(self) -> Verdict | None:
        """Refuse the point unless some multipliers balance its gradient and close the gap."""
        dual, length = self.dual, self.primal.length
        if self._first_order_failure(np.zeros(length.size)) is None:
            return None
        if (self.final or not self.hessian.constant) and self._is_lost_in_rounding():
            return self._refuse(TOO_FLAT)
        allowance = self._residual_allowance()
        fault = self._first_order_failure(allowance)
        if fault and self.problem.m:
            given = dual.y
            # Poor multipliers must not set the weights by which they are replaced.
            own = np.abs(dual.g) + self.hessian_terms
            allowed = self.tol * np.minimum(dual.terms + self.hessian_terms, own.max()) + allowance
            shares = allowed * length
            dual.fit(length / np.maximum(shares, EPS * shares.max()), GROSS_RESIDUAL)
            if self._first_order_failure(self._residual_allowance()) is None:
                return None
            dual.take(given)
        return None if fault is None else self._refuse(fault)

    def _first_order_failure(self, allowance: Vector) -> str | None:
        primal, dual = self.primal, self.dual
        residual, terms = np.abs(dual.residual), dual.terms + self.hessian_terms
        nonstationary = ~(residual <= self.tol * terms + allowance)
        if nonstationary.any():
            name = self.problem.variable_name(int(nonstationary.argmax()))
            return f"The point is feasible, but the objective can still be lowered through {name}."
        # What a residual is worth: its Newton step's decrease, or its whole size if it is linear.
        left = np.maximum(residual - allowance, 0.0)
        worth = (left * np.fmin(left / self.hessian_terms, 1.0)) @ primal.size
        scale = float((np.abs(dual.g) + self.hessian_terms) @ primal.size)
        if self.problem.nonlinear is not None:  # large multipliers also inflate the Hessian's terms
            scale = min(scale, float(np.abs(dual.g) @ primal.size) + self.variation.overall)
        # An objective whose variables all end at zero, as a minimax's may, still has a scale.
        gradient_terms = float(np.abs(dual.g) @ primal.length)
        trusted = scale if self.hessian.constant else GROSS_RESIDUAL * scale
        if dual.cancels(max(trusted, gradient_terms), self.cancelling):
            return "The point is feasible, but only huge multipliers balance its gradient."
        scale, gap = less_offset(scale, abs(primal.point.f)), dual.gap() + worth
        rounding = min(float(np.abs(dual.y) @ primal.rounding), primal.tol * gradient_terms)
        small = 3 * primal.tol * scale + self.negligible + rounding
        if not (gap <= small and self._is_small_beside_decrease(gap)):
            return f"The duality gap is {gap:.2g}, so the objective is not yet accurate."
        return None

    def _is_small_beside_decrease(self, gap: float) -> bool:
        """Whether `gap` is also small beside the objective's change, which no offset inflates."""
        point, share = self.primal.point, GAP * self.primal.tol
        gap -= self.negligible + ROUNDING_GAP * float(self.dual.terms @ np.abs(point.x))
        return gap <= share * OFFSET * abs(point.f) or gap <= share * self.variation.made

    def _is_lost_in_rounding(self) -> bool:
        """Whether a differenced objective's rounding errors hide its changes."""
        if self.problem._evaluator.differences is None:
            return False
        rounding = ROUNDINGS * EPS * abs(self.primal.point.f)
        return 0 < GROSS_RESIDUAL**2 * self.variation.overall < rounding

    def _has_diverged(self) -> bool:
        """Whether x has gone so far along a level direction that rounding hides the problem."""
        point = self.primal.point
        if not is_far_out(self.problem, point.x):
            return False
        rounding = EPS * float(np.abs(self.dual.g) @ np.abs(point.x))
        return rounding > GROSS_RESIDUAL * max(abs(point.f), self.variation.made)

    def _is_at_pole(self) -> bool:
        """Whether some slopes are so steep that their terms would excuse any slope in the rest."""
        rise = float(np.abs(self.dual.g) @ self.primal.size) / STEEPEST
        return rise > max(abs(self.primal.point.f), 1.0) and rise > self.variation.made

    def _noise(self) -> float:
        """Return the rounding error of the Lagrangian's value."""
        primal, dual, point = self.primal, self.dual, self.primal.point
        of_rows = ROUNDINGS * EPS * float(np.abs(dual.y) @ (primal.terms + np.abs(point.rows)))
        of_rows = min(of_rows, ACCEPTABLE * float(np.abs(dual.g) @ primal.length))
        return rounding_error(self.problem, point.f) + of_rows

    def _negligible_decrease(self) -> float:
        """Return a fall of the objective that no method could be asked for."""
        scale = self.variation.overall
        # At a singular minimum x converges slowly, long after the value has.
        fall = self.primal.tol**2 * min(scale, 1.0) * (1.0 if self.final else 1e-4)
        if self.final or self.problem.differenced:
            fall += min(self._noise(), GROSS_RESIDUAL**2 * scale)
        return fall

    def _residual_allowance(self) -> Vector:
        """Return the residuals that no method could remove, and set `negligible` to their worth."""
        primal, problem, dual = self.primal, self.problem, self.dual
        if self.hessian.constant and not self.final:
            return np.zeros(problem.n)
        self.negligible = self._negligible_decrease()
        if problem.differenced:
            depth = min(
                self.variation.overall, float((dual.terms + self.hessian_terms) @ primal.size)
            )
            self.negligible += self.decrease * capped_depth(depth, primal.point.f)
        allowance = np.sqrt(2 * self.negligible * self.curvature / primal.length)
        if problem.differenced:
            owner = problem._evaluator.differences or problem._evaluator.row_differences
            steps = owner.step_sizes(primal.point.x, 2) if owner else EPS ** (1 / 3) * primal.length
            allowance += self._noise() / steps
        terms = dual.terms + self.curvature
        if not self.final:
            return np.minimum(allowance, GROSS_RESIDUAL * terms)
        # Nor can a method see what it would gain on the way to a bound.
        room = np.where(dual.residual > 0, primal.to_lower, primal.to_upper)
        bounded = np.minimum(self.negligible / room, np.abs(dual.residual))
        return np.fmax(np.minimum(allowance, FINAL_GROSS_RESIDUAL * terms), bounded)

    def _second_order(self) -> Verdict:
        """Refuse a point that is far from the solution though its residuals are small."""
        primal, dual, hessian = self.primal, self.dual, self.hessian
        terms, limit = dual.terms + self.curvature, NEWTON_STEP * primal.tol
        if not newton_step_length(dual, hessian, terms, limit) <= 10 * limit:
            return self._refuse(_SENSITIVE)
        if self._has_diverged():
            return self._refuse(TOO_FAR)
        if is_convex_program(self.problem):
            return self._accept(MINIMUM)
        if self._is_at_pole():
            return self._refuse(_POLE)
        if self._is_lost_in_rounding():
            return self._refuse(TOO_FLAT)
        rounding = abs(primal.point.f) + float(dual.terms @ np.abs(primal.point.x))
        negligible = 10 * (self._negligible_decrease() + dual.gap())
        negligible += rounding_error(self.problem, rounding)
        relied_on = np.abs(dual.y) * primal.J.row_sizes(primal.length) > negligible
        if (row := primal.wrong_jacobian_row(relied_on & dual.strongly_active(terms))) is not None:
            return self._refuse(_jacobian_message(self.problem, row))
        search = FeasibleDescentSearch(dual, hessian, terms, negligible)
        if (lower := search.lower_point(self.variation, self.distance)) is None:
            return self._accept(MINIMUM)
        if not lower.downhill and (doubt := suspect_gradient(self.problem, primal.point)):
            return self._refuse(doubt)
        reason = f"A feasible point nearby is lower by {primal.point.f - lower.point.f:.2g}."
        # A run that is still going will find its own way downhill.
        return self._refuse(reason, lower.point if self.final or not lower.downhill else None)
