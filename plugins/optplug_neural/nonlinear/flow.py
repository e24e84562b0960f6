"""The main loop: implicit steps along the smoothed primal-dual flow."""

from __future__ import annotations

import itertools
from collections.abc import Generator, Iterator

import numpy as np

from optplug import Point, State, Status, Stop, Vector
from optplug_neural.nonlinear import start
from optplug_neural.nonlinear.barrier import Barrier
from optplug_neural.nonlinear.hessians import choose_hessian
from optplug_neural.nonlinear.model import Iterate, Model, Site, largest
from optplug_neural.nonlinear.newton import Newton
from optplug_neural.nonlinear.polish import guess_active, polish
from optplug_neural.nonlinear.progress import Progress
from optplug_neural.nonlinear.rays import falls_for_ever
from optplug_neural.nonlinear.restoration import Restoration
from optplug_neural.nonlinear.saddle import escape
from optplug_neural.nonlinear.search import Search

#: The error at which the finish is first tried; after a refusal, it must fall by this factor.
NEAR = 1e-6
NEARER = 1e-2
#: The feasibility phase leaves this share of the infeasibility, or the other share if it is slow.
GOAL = 0.1
SLOW_GOAL = 0.9
#: Infeasibility below the first may be rounding; above the second it is beyond doubt.
FEASIBLE, INFEASIBLE = 1e-10, 1e-7
#: A secant model that has not finished in this many steps gives way to differences.
SECANT_STEPS = 100
DAMP = 3.0
CUT = 0.3

_LOCAL = "No nearby point violates the constraints less; another start might."


class Flow:
    """One run from one start, with one set of scales."""

    def __init__(self, model: Model, barrier: Barrier, tol: float) -> None:
        self.model, self.barrier, self.tol = model, barrier, tol
        self.newton = Newton(model)
        self.near = max(NEAR, tol)
        self.least, self.fruitful = 0.0, True

    def follow(self, point: Point, y: Vector | None) -> Generator[State, None, Stop]:
        """Yield each iterate, and near the end the polished points. `y` makes the start warm."""
        current = first = yield from self.begin(point, y)
        progress = Progress(current)
        for count in itertools.count(1):
            if current.error() <= self.near or count == SECANT_STEPS:
                self.hessian = self.hessian.sharper()
            if current.error() <= self.near and self.factor(current):
                if away := self.leave_saddle(current):
                    current, progress = away, Progress(away)
                else:
                    yield from self.finish(current)
            moved = None if progress.stalled or progress.jammed else self.step(current)
            if moved is None and not progress.stalled and largest(current.site.r) > FEASIBLE:
                found, least = yield from self.restore(current, progress.jammed and self.fruitful)
                if least:
                    return Stop(Status.INFEASIBLE, _LOCAL, State(found.point))
                hurried = progress.jammed and self.fruitful
                moved = self.resume(current, found) or (current if hurried else None)
            if moved is None:
                if (moved := self.sharpen(current)) is None:
                    break
                progress = Progress(moved)
            if falls_for_ever(first.site, current.site, moved.site):
                return (yield from self.unbounded(first.site, moved))
            current = moved
            progress.record(current, self.search.alpha)
            yield self.report(current)
        if progress.best.error() < self.near / NEARER and self.factor(progress.best):
            yield from self.finish(progress.best)
        return Stop(state=progress.best.state())

    def report(self, current: Iterate) -> State:
        """Return an iterate's state, with what a user may want to watch."""
        return current.state(mu=self.barrier.mu, shift=self.newton.shift, step=self.search.alpha, **DEBUG(self, current))

    def begin(self, point: Point, y: Vector | None) -> Generator[State, None, Iterate]:
        """Yield the first iterate. A warm start may need no more than the polish."""
        model = self.model
        site = start.interior_site(model, point, start.PUSH if y is None else start.WARM_PUSH)
        self.hessian, self.search = choose_hessian(model, site), Search(site)
        if y is None:
            first = start.with_fitted_multipliers(site, np.ones(model.box.count), self.newton, self.hessian.blank(site))
            yield self.report(first)
            return first
        first = start.with_given_multipliers(site, model.inner_multipliers(y))
        self.barrier.mu = start.WARM_MU
        yield self.report(first)
        yield from self.offer(polish(first, first.z > site.gap, self.hessian.sharper(), self.newton))
        return first

    def factor(self, current: Iterate) -> bool:
        """Factor Newton's matrix at `current`, unless that has been done."""
        if self.newton.factored_for is not current:
            site = current.site
            self.newton.load(site, self.hessian.at(site, current.y))
            if self.newton.factor(self.model.box.stiffness(site.gap, current.z), least=self.least):
                self.newton.factored_for, self.newton.size = current, current.error()
        return self.newton.factored_for is current

    def step(self, current: Iterate) -> Iterate | None:
        """Return the next iterate, or None if the line search fails."""
        barrier, newton, search = self.barrier, self.newton, self.search
        if not self.factor(current):
            return None
        for step, plain in barrier.steps(current, newton):
            if newton.useless and newton.steady():
                return self.step(current)
            search.aim(barrier.mu, barrier.tau)
            moved = search.along(current, step, newton, patient=plain)
            if moved := moved or (search.by_error(current, step) if plain else None):
                newton.hasten(current, step)
                self.least = DAMP * (newton.shift or newton.last_shift / 3) if search.cut < CUT else 0.0
                self.hessian.learn(current.site, moved.site, moved.y)
                return moved
        if barrier.probing:
            barrier.hold(current)
            return self.step(current)
        return None

    def leave_saddle(self, current: Iterate) -> Iterate | None:
        """Return an iterate with a clearly lower Lagrangian, if the curvature shows one."""
        site, y = current.site, current.y
        away = escape(site, self.newton, lambda trial: trial.f + float(y @ trial.r))
        if away is None:
            return None
        self.barrier.reopen(abs(site.f - away.f) / max(1, current.z.size))
        self.search.clear()
        return Iterate(away, y, np.maximum(current.z, self.barrier.mu / away.gap))

    def finish(self, current: Iterate) -> Iterator[State]:
        """Offer the driver the polished point, then the iterate itself."""
        self.near = NEARER * current.error()
        active = guess_active(current, self.newton)
        yield from self.offer(polish(current, active, self.hessian, self.newton))
        yield from self.offer(current)

    def offer(self, candidate: Iterate | None) -> Iterator[State]:
        """Yield a point for the driver's check, if it may pass."""
        if candidate is not None and candidate.error() <= self.tol:
            yield candidate.state(settled=True)

    def restore(self, current: Iterate, hurried: bool) -> Generator[State, None, tuple[Site, bool]]:
        """Run the feasibility phase; also say whether it ended at a least infeasibility."""
        site, search = current.site, self.search
        self.barrier.hold(current)
        search.aim(self.barrier.mu, self.barrier.tau)
        search.remember(site)

        def enough(trial: Site, slow: bool) -> bool:
            if slow and hurried:
                return True
            reduced = trial.theta <= (SLOW_GOAL if slow else GOAL) * site.theta
            return reduced and (search.passes(trial) or largest(trial.r) <= FEASIBLE)

        found, least = yield from Restoration(self.hessian.sharper(), self.newton).run(site, enough)
        return found, least and largest(found.r) > INFEASIBLE

    def resume(self, current: Iterate, found: Site) -> Iterate | None:
        """Go on from the end of the feasibility phase, if that has achieved anything."""
        self.fruitful = found.theta <= SLOW_GOAL * current.site.theta
        if not self.fruitful:
            return None
        if not self.search.passes(found):
            self.search.clear()
        self.hessian.forget()
        self.newton.last_shift, self.search.alpha = 0.0, 1.0
        return start.after_restoration(found, current.z, self.barrier.mu, self.newton)

    def sharpen(self, current: Iterate) -> Iterate | None:
        """Return `current` with better derivatives, or None if there are none."""
        problem, site = self.model.problem, current.site
        if problem.refine_differences():
            site, self.near = self.model.site(site.v), NEAR
            self.hessian.forget()
        elif (sharper := self.hessian.sharper()) is not self.hessian:
            self.hessian = sharper
        elif not self.hessian.forget():
            return None
        return Iterate(site, current.y, current.z)

    def unbounded(self, first: Site, far: Iterate) -> Generator[State, None, Stop]:
        """Conclude from an endless ray. Far out, rounding would hide an infeasibility."""

        def feasible(site: Site, slow: bool = False) -> bool:
            return largest(site.r) <= INFEASIBLE

        if not feasible(first) and not feasible(far.site):
            found, least = yield from Restoration(self.hessian.sharper(), self.newton).run(first, feasible)
            if least:
                return Stop(Status.INFEASIBLE, _LOCAL, State(found.point))
        return Stop(Status.UNBOUNDED, state=far.state())


def DEBUG(self, current):
    return dict(theta=current.site.theta, free=self.barrier.probing, dw=self.newton.dual_weight, pw=self.newton.primal_weight, nf=self.newton.factorisations)
