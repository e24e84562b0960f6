"""The main loop: implicit steps along the smoothed primal-dual flow."""

from __future__ import annotations

from collections.abc import Generator

import numpy as np

from optplug import Options, Point, Problem, State, Status, Stop
from optplug_neural.nonlinear import start
from optplug_neural.nonlinear.barrier import Barrier
from optplug_neural.nonlinear.hessians import Curvature, choose_hessian
from optplug_neural.nonlinear.model import Iterate, Model, Site, largest
from optplug_neural.nonlinear.newton import Newton
from optplug_neural.nonlinear.polish import guess_active, polish
from optplug_neural.nonlinear.restoration import restore
from optplug_neural.nonlinear.saddle import escape
from optplug_neural.nonlinear.scaling import choose_scales
from optplug_neural.nonlinear.search import Search

#: The error at which the finish is first tried; after a refusal, it must fall by this factor.
NEAR, NEARER = 1e-6, 1e-2
#: Iterations without a lower error after which a run that is near its end has stalled.
PATIENCE = 15
#: The feasibility phase must leave at most this share of the infeasibility.
RESTORED = 0.9
#: Infeasibility below this may be rounding, which the feasibility phase cannot mend.
FEASIBLE = 1e-10
#: Feasible iterates this many times further out than the start show an unbounded problem.
FAR = 1e13
#: A secant model that has not finished in this many steps gives way to differences.
SECANT_STEPS = 100
SHORT = 5
SHORT_ALPHA = 0.03
GOAL = 0.1


def iterate(problem: Problem, options: Options) -> Generator[State, None, Stop]:
    """Follow the flow from the start; if it stalls, follow it again with fresh scales."""
    point, fault = start.defined_start(problem, problem.x0, start.PUSH)
    if fault:
        yield State(point, settled=False)
        return Stop(Status.NAN, fault)
    if not (problem.lower < problem.upper).any():
        yield State(point, np.zeros(problem.m), settled=True)
        return Stop(Status.INFEASIBLE if point.violation else Status.STALLED)
    return (yield from Flow(problem, point, options.tol).follow())


class Flow:
    """One run from one start, with one set of scales."""

    def __init__(self, problem: Problem, point: Point, tol: float) -> None:
        self.problem, self.tol = problem, tol
        self.model = model = Model(problem, choose_scales(problem, point))
        site = start.interior_site(model, point, start.PUSH)
        self.hessian, self.newton = choose_hessian(model, site), Newton(model)
        self.barrier, self.search = Barrier(adaptive=model.box.count > 0), Search(site)
        self.first = site
        self.near = max(NEAR, tol)
        self.short = 0

    def begin(self, site: Site, z: np.ndarray) -> Iterate:
        curvature = self.hessian.at(site, np.zeros(self.model.m))
        if curvature.matrix is not None:
            zero = curvature.matrix * 0.0
        self.newton.load(site, Curvature(None if curvature.matrix is None else zero))
        return start.with_fitted_multipliers(site, z, self.newton)

    def follow(self) -> Generator[State, None, Stop]:
        """Yield each iterate, and near the end the polished points."""
        current = best = self.begin(self.first, np.ones(self.model.box.count))
        idle = count = 0
        level = current.site.f
        while True:
            count += 1
            error = current.error()
            best, idle = (current, 0) if error < 0.9 * best.error() else (best, idle + 1)
            yield current.state(mu=self.barrier.mu, error=error, shift=self.newton.shift, alpha=self.search.alpha, theta=current.site.theta, free=self.barrier.probing, dw=self.newton.dual_weight, nf=self.newton.factorisations)
            if self.is_unbounded(current.site):
                return Stop(Status.UNBOUNDED)
            if error <= self.near or count == SECANT_STEPS:
                self.hessian = self.hessian.sharper()
            factored = self.factor(current)
            if factored and error <= self.near:
                if away := self.leave_saddle(current):
                    current = best = away
                    continue
                yield from self.finish(current)
                factored = self.factor(current)
            if idle == 0 or current.site.f < level - 1e-10 * abs(level):
                level, idle = current.site.f, 0
            stalled = idle >= PATIENCE and error <= NEAR or error == 0
            moved = self.step(current) if factored and not stalled else None
            self.short = self.short + 1 if self.search.alpha < SHORT_ALPHA else 0
            if moved is not None and self.short >= SHORT and largest(current.site.r) > 1e-4:
                moved, self.short = None, 0
            if moved is not None:
                self.hessian.learn(current.site, moved.site, moved.y)
            elif not stalled and largest(current.site.r) > FEASIBLE:
                moved = yield from self.restore(current)
                if isinstance(moved, Stop):
                    if moved.status is Status.INFEASIBLE:
                        return moved
                    moved = None
            if moved is None:
                moved, idle = self.sharpen(current), 0
            if moved is None:
                if factored and self.factor(best):
                    yield from self.finish(best)
                return Stop(state=best.state())
            current = moved

    def factor(self, current: Iterate) -> bool:
        site = current.site
        self.newton.load(site, self.hessian.at(site, current.y))
        return self.newton.factor(self.model.box.stiffness(site.gap, current.z))

    def step(self, current: Iterate) -> Iterate | None:
        self.newton.size = current.error()
        for step, patient in self.barrier.steps(current, self.newton):
            if self.newton.useless and self.newton.steady():
                return self.step(current) if self.newton.factor(self.newton.stiffness) else None
            self.search.aim(self.barrier.mu if current.z.size else 1.0, self.barrier.tau)
            if moved := self.search.along(current, step, self.newton, patient):
                self.newton.hasten(current, step)
                return moved
        if moved := self.search.by_error(current, step):
            return moved
        if self.barrier.probing and current.z.size:
            self.barrier.hold(current)
            self.search.alpha = 1.0
            return current
        return None

    def leave_saddle(self, current: Iterate) -> Iterate | None:
        site, y = current.site, current.y
        away = escape(site, self.newton, lambda s: s.f + float(y @ s.r))
        if away is None:
            return None
        self.barrier = Barrier(max(self.barrier.mu, 1e-4 * abs(site.f - away.f) / max(1, current.z.size)))
        self.search.filter = []
        return Iterate(away, y, np.maximum(current.z, self.barrier.mu / away.gap))

    def finish(self, current: Iterate) -> Generator[State, None, None]:
        self.near = NEARER * current.error()
        active = guess_active(current, self.newton)
        polished = polish(current, active, self.hessian, self.newton)
        if polished is not None and polished.residual <= self.tol:
            yield polished.state(settled=True, error=polished.residual, phase="polish")
        if current.error() <= self.tol:
            yield current.state(settled=True)

    def restore(self, current: Iterate) -> Generator[State, None, Iterate | Stop]:
        site, search = current.site, self.search
        self.barrier.hold(current)
        search.aim(self.barrier.mu if current.z.size else 1.0, self.barrier.tau)
        search.remember(site)

        def enough(trial: Site, slow: bool) -> bool:
            return trial.theta <= (RESTORED if slow else GOAL) * site.theta and (search.passes(trial) or largest(trial.r) <= FEASIBLE)

        found, least = yield from restore(site, self.hessian.sharper(), self.newton, enough)
        if found.theta <= RESTORED * site.theta and not least:
            if not search.passes(found):
                search.filter = []
            self.hessian.forget()
            self.newton.last_shift = 0.0
            z = np.minimum(current.z, 1e3)
            return self.begin(found, np.maximum(np.minimum(z, 1e3 * self.barrier.mu / found.gap), 1e-3 * self.barrier.mu / found.gap))
        if least and largest(found.r) > 1e-7:
            message = "No nearby point violates the constraints less; another start might."
            return Stop(Status.INFEASIBLE, message, State(found.point))
        return Stop()

    def sharpen(self, current: Iterate) -> Iterate | None:
        if self.problem.refine_differences():
            self.hessian.forget()
            point = self.problem.point(current.site.point.x)
            self.near = NEAR
            return Iterate(Site(self.model, current.site.v, point), current.y, current.z)
        if (sharper := self.hessian.sharper()) is not self.hessian:
            self.hessian = sharper
            return current
        return current if self.hessian.forget() and self.search.alpha > 0 else None

    def is_unbounded(self, site: Site) -> bool:
        size = largest(site.v)
        return size > FAR * max(1.0, largest(self.first.v)) and site.f < self.first.f - 1e-3 * FAR and largest(site.r) <= 1e-8 * size
