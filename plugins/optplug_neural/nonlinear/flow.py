"""The main loop: implicit steps along the smoothed primal-dual flow."""

from __future__ import annotations

import itertools
from collections.abc import Generator, Iterator

import numpy as np

from optplug import Point, State, Status, Stop, Vector
from optplug.numerics import largest
from optplug_neural.nonlinear import elastic, start
from optplug_neural.nonlinear.barrier import Barrier
from optplug_neural.nonlinear.hessians import Hessian, choose_hessian
from optplug_neural.nonlinear.model import Iterate, Model, Site
from optplug_neural.nonlinear.newton import Newton
from optplug_neural.nonlinear.polish import guess_active, polish
from optplug_neural.nonlinear.progress import Progress
from optplug_neural.nonlinear.rays import falls_for_ever
from optplug_neural.nonlinear.restoration import Restoration
from optplug_neural.nonlinear.results import VISIBLE
from optplug_neural.nonlinear.saddle import escape
from optplug_neural.nonlinear.search import Search

#: The error at which the finish is first tried, with a faithful Hessian and with a secant one.
NEAR, SECANT_NEAR = 1e-6, 1e-8
#: After a finish that did not end the run, the error must fall by this factor before the next.
NEARER = 1e-2
#: Or it must have been small on this many steps.
RETRY = 10
#: The feasibility phase leaves this share of the infeasibility, or the other share if it is slow.
GOAL, SLOW_GOAL = 0.1, 0.9
#: After this many such phases, each must go further than the one before.
RELAPSES = 4
#: Infeasibility below the first may be rounding; above the second it is beyond doubt.
FEASIBLE, INFEASIBLE = 1e-10, 1e-7
#: This many points are held back whose residuals only huge terms or multipliers excuse.
WITHHELD = 4
#: Multipliers that are this many times larger than usual are doubtful, and have run away.
DOUBTFUL, WILD = 1e3, 1e10
#: A secant model that has not finished in this many steps, plus n, gives way to differences.
SECANT_STEPS = 60

_LOCAL = "No nearby point violates the constraints less; another start might."


class Flow:
    """One run from one start, with one set of scales."""

    hessian: Hessian
    search: Search
    #: The error at which the next finish is tried.
    near: float

    def __init__(self, model: Model, barrier: Barrier, tol: float, provisional: bool) -> None:
        self.model, self.barrier, self.tol = model, barrier, tol
        #: Whether another run may follow with other scales.
        self.provisional = provisional
        self.newton = Newton(model)
        #: The iterate whose matrix is in the factor.
        self.factored: Iterate | None = None
        #: Whether the last feasibility phase achieved anything.
        self.fruitful, self.restorations = True, 0
        #: Counts the feasibility phases, and the steps with wild multipliers.
        self.setbacks = 0
        #: Counts the steps with a small error since the last finish.
        self.waited = 0
        self.withheld = 0
        #: The last point that met the scaled rows.
        self.feasible: Point | None = None

    def follow(self, point: Point, y: Vector | None) -> Generator[State, None, Stop]:
        """Yield each iterate, and near the end the polished points. `y` makes the start warm."""
        current = first = yield from self.begin(point, y)
        model, progress = self.model, Progress(current)
        for count in itertools.count(1):
            if count == SECANT_STEPS + model.n:
                self.hessian = self.hessian.sharper()
            if model.penalty and (soft := elastic.too_soft(first, current, self.barrier.mu)):
                if model.penalty >= elastic.GREATEST:
                    return Stop(state=current.state())
                current = elastic.stiffened(soft)
                self.reopen()
                progress = Progress(current)
            if self.is_due(current) and (away := (yield from self.finish(current))):
                current, progress = away, Progress(away)
            moved = None if progress.stalled else (yield from self.advance(current, progress))
            if isinstance(moved, Stop):
                return moved
            if moved is None:
                if (moved := self.sharpen(current)) is None:
                    break
                progress = Progress(moved)
            if not model.penalty and falls_for_ever(first.site, current.site, moved.site):
                return (yield from self.unbounded(first.site, moved))
            current = moved
            progress.record(current, self.search.alpha)
            if progress.is_hampered(self.newton.shift):
                current = self.leave_ridge(current)
            if self.provisional and progress.has_outgrown_units(current):
                return Stop(state=current.state())
            yield self.report(current)
        if progress.best.error() < self.near / NEARER:
            yield from self.finish(progress.best)
        return Stop(state=progress.best.state())

    def advance(
        self, current: Iterate, progress: Progress
    ) -> Generator[State, None, Iterate | Stop | None]:
        """Take a step; if steps fail or jam away from the rows, run the feasibility phase."""
        moved = None if progress.jammed else self.step(current)
        if moved is None and current.infeasibility > FEASIBLE:
            return (yield from self.restore(current, progress.jammed and self.fruitful))
        return moved

    def is_due(self, current: Iterate) -> bool:
        """Whether the error has fallen enough for a finish, or has been small for a while."""
        self.waited += current.error() <= NEAR and self.hessian.faithful
        return current.error() <= self.near or self.waited >= RETRY

    def report(self, current: Iterate) -> State:
        """Take note of an iterate; return its state, with what a user may want to watch."""
        self.setbacks += current.relief > WILD
        if current.infeasibility <= FEASIBLE and not self.model.penalty:
            self.feasible = current.site.point
        return current.state(mu=self.barrier.mu, shift=self.newton.shift, step=self.search.alpha)

    def begin(self, point: Point, y: Vector | None) -> Generator[State, None, Iterate]:
        """Yield the first iterate. A warm start may need no more than the polish."""
        model, newton = self.model, self.newton
        site = start.interior_site(model, point, start.PUSH if y is None else start.WARM_PUSH)
        self.barrier.mu = self.barrier.mu if y is None else start.WARM_MU
        if model.penalty:
            site = elastic.absorbed(site, self.barrier.mu)
        self.hessian, self.search = choose_hessian(model, site), Search(site)
        self.near = max(self.tol, NEAR if self.hessian.faithful else SECANT_NEAR)
        if y is None:
            z = np.minimum(1.0, start.REMOTE / site.gap)
            z[model.elastic_bounds] = model.penalty
            first = start.with_fitted_multipliers(site, z, newton, self.hessian.blank)
        else:
            first = start.with_given_multipliers(site, model.inner_multipliers(y))
        yield self.report(first)
        if y is not None:
            yield from self.offer(
                polish(first, first.z > site.gap, self.hessian.sharper(), newton), phase="polish"
            )
        return first

    def factor(self, current: Iterate, least: float) -> bool:
        """Factor Newton's matrix at `current`, unless that has been done."""
        site, newton = current.site, self.newton
        if self.factored is not current:
            newton.load(site, self.hessian.at(site, current.y))
            newton.size = current.error()
            done = newton.factor(self.model.box.stiffness(site.gap, current.z), least=least)
            self.factored = current if done else None
        return self.factored is current

    def step(self, current: Iterate) -> Iterate | None:
        """Return the next iterate, or None if the line search fails."""
        barrier, newton, search = self.barrier, self.newton, self.search
        if not self.factor(current, newton.next_shift):
            return None
        for step, plain in barrier.steps(current, newton):
            if newton.useless and newton.weights.steady():
                self.factored = None
                return self.step(current)
            search.aim(barrier.mu, barrier.tau)
            if moved := search.along(current, step, newton, patient=plain):
                newton.adapt(current, step, search.cut)
                self.hessian.learn(current.site, moved)
                return moved
        if barrier.probing:
            barrier.hold(current)
            return self.step(current)
        return None

    def finish(self, current: Iterate) -> Generator[State, None, Iterate | None]:
        """Offer the driver the polished point and the iterate; at a saddle, return a way on."""
        self.waited = 0
        if not self.factor(current, 0.0):
            return None
        if away := self.leave_saddle(current):
            return away
        self.near = min(self.near, NEARER * current.error())
        active, self.factored = guess_active(current, self.newton), None
        yield from self.offer(polish(current, active, self.hessian, self.newton), phase="polish")
        yield from self.offer(current)
        if (sharper := self.hessian.sharper()) is self.hessian:
            return None
        self.hessian = sharper
        return (yield from self.finish(current))

    def offer(self, candidate: Iterate | None, **info: str) -> Iterator[State]:
        """Yield a point for the driver's check, if it may pass."""
        if candidate is None or not candidate.error() <= self.tol:
            return
        imbalance = candidate.imbalance * candidate.relief / max(1.0, largest(candidate.site.g))
        if max(candidate.site.point.violation, imbalance) > VISIBLE and self.withheld < WITHHELD:
            self.withheld += 1
            return
        yield candidate.state(True, **info)
        if candidate.relief > DOUBTFUL:  # dependent rows may admit smaller ones
            yield State(candidate.site.point, settled=True)

    def leave_saddle(self, current: Iterate) -> Iterate | None:
        """Return an iterate with a clearly lower Lagrangian, if the curvature shows one."""
        site, y = current.site, current.y
        away = escape(site, self.newton, lambda trial: trial.f + float(y @ trial.r))
        if away is None:
            return None
        self.reopen(abs(site.f - away.f) / max(1, current.z.size))
        return Iterate(away, y, np.maximum(current.z, self.barrier.mu / away.gap))

    def reopen(self, fall: float = 0.0) -> None:
        """Forget that the end was near, after a `fall` of f for each bound or a rise of ρ."""
        self.barrier.reopen(fall)
        self.search.clear()
        self.near = max(self.tol, NEAR)

    def leave_ridge(self, current: Iterate) -> Iterate:
        """Follow negative curvature that the gradient misses, and that keeps the shift large."""
        if not self.factor(current, self.newton.next_shift):
            return current
        y, phi = current.y, self.search.phi
        away = escape(current.site, self.newton, lambda trial: phi(trial) + float(y @ trial.r))
        return (
            current if away is None else Iterate(away, y, current.z * current.site.gap / away.gap)
        )

    def restore(
        self, current: Iterate, optional: bool
    ) -> Generator[State, None, Iterate | Stop | None]:
        """Run the feasibility phase. If it is `optional`, the flow goes on whatever it achieves."""
        site, search = current.site, self.search
        self.barrier.hold(current)
        search.aim(self.barrier.mu, self.barrier.tau)
        search.remember(site)
        self.restorations, self.setbacks = self.restorations + 1, self.setbacks + 1
        relapsed = self.restorations > RELAPSES
        goal = GOAL ** max(1, self.restorations - RELAPSES + 1)

        def enough(trial: Site, slow: bool) -> bool:
            reduced = trial.theta <= (SLOW_GOAL if slow and not relapsed else goal) * site.theta
            reduced = reduced or largest(trial.r) <= FEASIBLE
            admitted = search.passes(trial) or largest(trial.r) <= FEASIBLE
            return (reduced and admitted) or (slow and optional and not relapsed)

        phase, self.factored = Restoration(self.hessian.sharper(), self.newton), None
        found, least = yield from phase.run(site, enough)
        if least and largest(found.r) > INFEASIBLE:
            return Stop(Status.INFEASIBLE, _LOCAL, State(found.point))
        self.fruitful = found.theta <= SLOW_GOAL * site.theta
        if not self.fruitful:
            return current if optional else None
        if not search.passes(found):
            search.clear()
        self.hessian.forget()
        self.newton.forget()
        search.alpha = 1.0
        return start.after_restoration(found, current.z, self.barrier.mu, self.newton)

    def sharpen(self, current: Iterate) -> Iterate | None:
        """Return `current` with better derivatives, or None if there are none."""
        site = current.site
        if self.model.problem.refine_differences():
            site, self.near = self.model.site(site.v), max(self.tol, NEAR)
            self.hessian.forget()
        elif (sharper := self.hessian.sharper()) is not self.hessian:
            self.hessian, self.near = sharper, max(self.tol, NEAR)
        elif not self.hessian.forget():
            return None
        return Iterate(site, current.y, current.z)

    def unbounded(self, first: Site, far: Iterate) -> Generator[State, None, Stop]:
        """Conclude from an endless ray. Far out, rounding would hide an infeasibility."""

        def feasible(site: Site, slow: bool = False) -> bool:
            return largest(site.r) <= INFEASIBLE

        if not feasible(first) and not feasible(far.site):
            phase = Restoration(self.hessian.sharper(), self.newton)
            found, least = yield from phase.run(first, feasible)
            if least:
                return Stop(Status.INFEASIBLE, _LOCAL, State(found.point))
        return Stop(Status.UNBOUNDED, state=far.state())
