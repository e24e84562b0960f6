"""The main loop: Newton steps on the barrier problem, with a filter line search and restoration."""

from __future__ import annotations

import itertools
from collections.abc import Generator, Iterator

import numpy as np

from optplug import Point, State, Status, Stop, Vector
from optplug.numerics import largest
from optplug_neural.nonlinear import elastic, start, unboundedness
from optplug_neural.nonlinear.barrier_parameter import BarrierParameter
from optplug_neural.nonlinear.filter_line_search import FilterLineSearch
from optplug_neural.nonlinear.hessians import Hessian, choose_hessian
from optplug_neural.nonlinear.negative_curvature import negative_curvature_step
from optplug_neural.nonlinear.newton_step import PrimalDualSystem
from optplug_neural.nonlinear.polish import guess_active, polish
from optplug_neural.nonlinear.regularisation import relaxation
from optplug_neural.nonlinear.restoration import (
    FEASIBLE,
    INFEASIBLE,
    Restoration,
    locally_infeasible,
)
from optplug_neural.nonlinear.scaling import MAX_SLOPE
from optplug_neural.nonlinear.stall_detection import Progress
from optplug_neural.nonlinear.standard_form import Iterate, PrimalPoint, StandardNLP

#: The error at which the polish is first tried, with an exact Hessian and with BFGS.
POLISH_ERROR, BFGS_POLISH_ERROR = 1e-6, 1e-8
#: After a polish that did not end the run, the error must fall by this factor before the next.
POLISH_DECREASE = 1e-2
#: Or it must have been small on this many steps, which saves a sixth of the steps of such runs.
POLISH_WAIT = 10
#: Restoration leaves this share of the infeasibility, or the other share if it is slow.
RESTORATION_GOAL, SLOW_RESTORATION_GOAL = 0.1, 0.9
#: After this many restoration phases, each must go further than the one before. Otherwise a
#: slightly infeasible problem alternates between the two phases, and is never called infeasible.
USUAL_RESTORATIONS = 4
#: Values of `Iterate.error_scale` from which the rows are relaxed, and the run counts as failing.
LARGE_MULTIPLIERS, DIVERGING_MULTIPLIERS = 1e4, 1e10
#: So it does with variables of this size (Ipopt's `diverging_iterates_tol`).
DIVERGING_ITERATES = 1e20
#: A BFGS model that has not finished in this many steps, plus n, gives way to differences.
BFGS_STEPS = 60


class InteriorPoint:
    """One run from one start, with one set of scales."""

    hessian: Hessian
    line_search: FilterLineSearch
    #: The error at which the next polish is tried.
    polish_error: float

    def __init__(self, nlp: StandardNLP, tol: float, main: bool, provisional: bool) -> None:
        self.nlp, self.tol = nlp, tol
        #: Whether this is the main run, and not a fallback.
        self.main = main
        self.barrier = BarrierParameter(adaptive=main and nlp.bounds.count > 0)
        #: Whether another run may follow with other scales.
        self.provisional = provisional
        self.newton = PrimalDualSystem(nlp)
        #: The iterate whose matrix is in the factor.
        self.factored: Iterate | None = None
        #: Whether the last restoration phase reduced the infeasibility enough.
        self.restored, self.restorations = True, 0
        #: Counts the restoration phases, and the steps with diverging variables or multipliers.
        self.failures = 0
        #: Counts the steps with a small error since the last polish.
        self.waited = 0
        #: Whether the multipliers have been large at a feasible point: a sign of no interior.
        self.relaxed = False
        #: Whether the run has shown that the objective falls towards infinity.
        self.diverged = False
        #: The last point that met the scaled rows.
        self.feasible: Point | None = None

    def solve(self, point: Point, y: Vector | None) -> Generator[State, None, Stop]:
        """Yield each iterate, and near the end the polished points. `y` makes the start warm."""
        current = first = yield from self.initialise(point, y)
        nlp, progress, drift = self.nlp, Progress(current), unboundedness.Drift()
        for count in itertools.count(1):
            if count == BFGS_STEPS + nlp.n:
                self.hessian = self.hessian.exact_if_affordable()
            if nlp.penalty and (
                resumed := elastic.needs_larger_penalty(first, current, self.barrier.mu)
            ):
                if nlp.penalty >= elastic.MAX_PENALTY:
                    return Stop(state=current.state())
                current = elastic.increase_penalty(resumed)
                self.reopen()
                progress = Progress(current)
            if self.is_polish_due(current) and (away := (yield from self.finish(current))):
                current, progress = away, Progress(away)
            moved = None if progress.stalled else (yield from self.advance(current, progress))
            if isinstance(moved, Stop):
                return moved
            if moved is None:
                if (moved := self.improve_derivatives(current)) is None:
                    break
                progress = Progress(moved)
            if not nlp.penalty and unboundedness.is_unbounded_ray(
                first.primal, current.primal, moved.primal
            ):
                stop = yield from unboundedness.end_unbounded(first, moved, self.restoration())
                self.diverged = stop.status is Status.UNBOUNDED
                return stop
            if not nlp.penalty and (j := drift.variable(moved.primal)) is not None:
                self.diverged = True
                return (yield from unboundedness.end_at_infinity(moved, j, self.restoration()))
            current = moved
            progress.record(current, self.line_search.alpha)
            if progress.suspects_negative_curvature(self.newton.delta_w):
                current = self.follow_negative_curvature(current)
            if self.provisional and progress.has_outgrown_units(current):
                return Stop(state=current.state())
            yield self.report(current)
        if progress.best.error() < self.polish_error / POLISH_DECREASE:
            yield from self.finish(progress.best)
        return Stop(state=progress.best.state())

    def advance(
        self, current: Iterate, progress: Progress
    ) -> Generator[State, None, Iterate | Stop | None]:
        """Take a step; if steps fail or stay short at an infeasible point, run restoration."""
        # Restoration may throw the variables far out, so the restart does not enter it early.
        early = progress.steps_too_short and (self.main or self.nlp.penalty > 0)
        moved = None if early else self.step(current)
        if moved is None and current.infeasibility > FEASIBLE:
            return (yield from self.restore(current, early and self.restored))
        return moved

    def is_polish_due(self, current: Iterate) -> bool:
        """Whether the error has fallen enough for a polish, or has been small for a while."""
        self.waited += current.error() <= POLISH_ERROR and self.hessian.is_exact
        return current.error() <= self.polish_error or self.waited >= POLISH_WAIT

    def report(self, current: Iterate) -> State:
        """Take note of an iterate; return its state, with what a user may want to watch."""
        far = largest(current.primal.point.x) > DIVERGING_ITERATES
        self.failures += far or current.error_scale > DIVERGING_MULTIPLIERS
        if current.infeasibility < INFEASIBLE and _has_large_multipliers(current):
            self.relaxed = self.main and self.nlp.bounds.count > 0  # the fallbacks keep exact rows
        if current.infeasibility <= FEASIBLE and not self.nlp.penalty:
            self.feasible = current.primal.point
        return current.state(
            mu=self.barrier.mu, shift=self.newton.delta_w, step=self.line_search.alpha
        )

    def initialise(self, point: Point, y: Vector | None) -> Generator[State, None, Iterate]:
        """Yield the first iterate. A warm start may need no more than the polish."""
        nlp, newton = self.nlp, self.newton
        push = start.BOUND_PUSH if y is None else start.WARM_BOUND_PUSH
        primal = start.interior_primal(nlp, point, push)
        if y is not None:
            self.barrier.mu = start.WARM_MU
        elif self.main and start.needs_centring(nlp.problem):
            self.barrier.centre_first()
        if nlp.penalty:
            primal = elastic.with_elastic_variables(primal, self.barrier.mu)
        self.hessian = hessian = choose_hessian(nlp, primal)
        self.line_search = FilterLineSearch(primal)
        self.polish_error = max(self.tol, POLISH_ERROR if hessian.is_exact else BFGS_POLISH_ERROR)
        if y is None:
            z = np.minimum(1.0, start.FAR_BOUND / primal.gap)
            z[nlp.elastic_bounds] = nlp.penalty
            first = start.with_least_squares_multipliers(primal, z, newton, hessian.zero_pattern)
        else:
            first = start.with_given_multipliers(primal, nlp.scale_multipliers(y))
        yield self.report(first)
        if y is not None:
            polished = polish(first, first.z > primal.gap, hessian.exact_if_affordable(), newton)
            yield from self.offer(polished, phase="polish")
        return first

    def factor(self, current: Iterate, least: float) -> bool:
        """Factor Newton's matrix at `current`, unless that has been done."""
        primal, newton = current.primal, self.newton
        if self.factored is not current:
            delta = relaxation(self.nlp.m, self.barrier.mu) if self.relaxed else 0.0
            newton.load(primal, self.hessian.at(primal, current.y), delta)
            newton.iterate_error, newton.error_scale = current.error(), current.error_scale
            done = newton.factor(self.nlp.bounds.sigma(primal.gap, current.z), least=least)
            self.factored = current if done else None
        return self.factored is current

    def step(self, current: Iterate) -> Iterate | None:
        """Return the next iterate, or None if the line search fails."""
        barrier, newton, line_search = self.barrier, self.newton, self.line_search
        if not self.factor(current, newton.inertia_correction.next):
            return None
        for step, backtrack in barrier.steps(current, newton):
            if newton.inaccurate and newton.regularisation.increase():
                self.factored = None
                return self.step(current)
            line_search.set_barrier(barrier.mu, barrier.tau)
            if moved := line_search.search_along(current, step, newton, backtrack=backtrack):
                newton.adapt(current, step, line_search.cut)
                self.hessian.update(current.primal, moved)
                return moved
        if barrier.free_mode:
            barrier.enter_monotone_mode(current)
            return self.step(current)
        return None

    def finish(self, current: Iterate) -> Generator[State, None, Iterate | None]:
        """Offer the driver the polished point and the iterate; at a saddle, return a way on."""
        self.waited = 0
        if not self.factor(current, 0.0):
            return None
        if away := self.leave_saddle(current):
            return away
        self.polish_error = min(self.polish_error, POLISH_DECREASE * current.error())
        active, self.factored = guess_active(current, self.newton), None
        yield from self.offer(polish(current, active, self.hessian, self.newton), phase="polish")
        yield from self.offer(current)
        if (exact := self.hessian.exact_if_affordable()) is self.hessian:
            return None
        self.hessian = exact
        return (yield from self.finish(current))

    def offer(self, candidate: Iterate | None, **info: str) -> Iterator[State]:
        """Yield a point for the driver's check, if it may pass."""
        if candidate is not None and candidate.error() <= self.tol:
            yield candidate.state(True, **info)

    def leave_saddle(self, current: Iterate) -> Iterate | None:
        """Return an iterate with a clearly lower Lagrangian, if the curvature shows one."""
        primal, y = current.primal, current.y
        away = negative_curvature_step(
            primal, self.newton, lambda trial: trial.f + float(y @ trial.r)
        )
        if away is None:
            return None
        self.reopen(abs(primal.f - away.f) / max(1, current.z.size))
        return Iterate(away, y, np.maximum(current.z, self.barrier.mu / away.gap))

    def reopen(self, fall: float = 0.0) -> None:
        """Forget that the end was near, after a `fall` of f for each bound or a rise of ρ."""
        self.barrier.reopen(fall)
        self.line_search.clear()
        self.polish_error = max(self.tol, POLISH_ERROR)

    def follow_negative_curvature(self, current: Iterate) -> Iterate:
        """Follow negative curvature that the gradient misses, and that keeps δ_w large."""
        if not self.factor(current, self.newton.inertia_correction.next):
            return current
        y, phi = current.y, self.line_search.phi
        away = negative_curvature_step(
            current.primal, self.newton, lambda trial: phi(trial) + float(y @ trial.r)
        )
        return (
            current if away is None else Iterate(away, y, current.z * current.primal.gap / away.gap)
        )

    def restoration(self) -> Restoration:
        """Return a restoration phase, which will overwrite the factor."""
        self.factored = None
        return Restoration(self.hessian.exact_if_affordable(), self.newton)

    def restore(
        self, current: Iterate, optional: bool
    ) -> Generator[State, None, Iterate | Stop | None]:
        """Run the restoration phase. If it is `optional`, the run goes on whatever it achieves."""
        primal, line_search = current.primal, self.line_search
        self.barrier.enter_monotone_mode(current)
        line_search.set_barrier(self.barrier.mu, self.barrier.tau)
        line_search.augment_filter(primal)
        self.restorations, self.failures = self.restorations + 1, self.failures + 1
        repeated = self.restorations > USUAL_RESTORATIONS
        goal = RESTORATION_GOAL ** max(1, self.restorations - USUAL_RESTORATIONS + 1)

        def enough(trial: PrimalPoint, slow: bool) -> bool:
            share = SLOW_RESTORATION_GOAL if slow and not repeated else goal
            reduced = trial.theta <= share * primal.theta or largest(trial.r) <= FEASIBLE
            admitted = line_search.is_acceptable(trial) or largest(trial.r) <= FEASIBLE
            return (reduced and admitted) or (slow and optional and not repeated)

        found, least = yield from self.restoration().run(primal, enough)
        if least and largest(found.r) > INFEASIBLE:
            return locally_infeasible(found)
        self.restored = found.theta <= SLOW_RESTORATION_GOAL * primal.theta
        if not self.restored:
            return current if optional else None
        if not line_search.is_acceptable(found):
            line_search.clear()
        self.hessian.reset()
        self.newton.inertia_correction.reset()
        line_search.alpha = 1.0
        return start.after_restoration(found, current.z, self.barrier.mu, self.newton)

    def improve_derivatives(self, current: Iterate) -> Iterate | None:
        """Return `current` with better derivatives, or None if there are none."""
        primal = current.primal
        if self.nlp.problem.refine_differences():
            primal, self.polish_error = self.nlp.evaluate(primal.v), max(self.tol, POLISH_ERROR)
            self.hessian.reset()
        elif (exact := self.hessian.exact_if_affordable()) is not self.hessian:
            self.hessian, self.polish_error = exact, max(self.tol, POLISH_ERROR)
        elif not self.hessian.reset():
            return None
        return Iterate(primal, current.y, current.z)


def _has_large_multipliers(iterate: Iterate) -> bool:
    """Whether they are large, and not just because the objective is steeper than at the start."""
    size = iterate.error_scale / LARGE_MULTIPLIERS
    return size > 1 and size > largest(iterate.primal.g) / MAX_SLOPE
