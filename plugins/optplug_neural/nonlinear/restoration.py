"""The feasibility phase: Levenberg and Marquardt's method on ½‖r‖², inside the bounds."""

from __future__ import annotations

from collections.abc import Callable, Generator

import numpy as np

from optplug import State, Vector
from optplug.numerics import largest
from optplug_neural.nonlinear.box import longest
from optplug_neural.nonlinear.hessians import Curvature, Hessian
from optplug_neural.nonlinear.model import Site
from optplug_neural.nonlinear.newton import Newton
from optplug_neural.nonlinear.saddle import escape
from optplug_neural.nonlinear.weights import Weights

#: The barrier's total weight, as a share of ‖r‖²: at first, and when ‖r‖ counts as least.
FIRST_WEIGHT, LAST_WEIGHT = 1e-1, 1e-8
#: The weight falls when a step is worth less than this share of it.
CENTRED = 0.1
#: A few times, it rises again by this factor when the bounds cut a step below this length.
WIDENINGS, WIDER, BLOCKED = 10, 3.0, 0.5
#: The damping of relative changes, as a share of ‖r‖².
FIRST_DAMPING, LEAST_DAMPING, GREATEST_DAMPING = 1e-2, 1e-14, 1e4
#: A step is slow if it leaves more than this share of ‖r‖².
FAST = 0.8
#: Slow steps count against the phase only after this many, since the damping must first settle.
SETTLING = 10
#: The phase gives up when ‖r‖² stays above this share of its value that many steps before.
CREEP, PATIENCE = 0.99, 30
#: A move of one variable is a leap if it is this many times the variable's size, which the damping
#: would never allow; it must promise the other share of ‖r‖².
LEAP, PROMISE = 100.0, 1e-6
#: The line search; only its first few trials are bent along the rows' curvature.
ARMIJO, HALVINGS, BENT, TAU = 1e-4, 30, 3, 0.99


class Restoration:
    """Minimises ``½‖r‖² + μ·barrier``, where μ and the damping vanish with ‖r‖²."""

    def __init__(self, hessian: Hessian, newton: Newton) -> None:
        self.hessian, self.newton = hessian, newton
        self.weight, self.damping, self.mu = FIRST_WEIGHT, FIRST_DAMPING, 0.0

    def run(
        self, site: Site, enough: Callable[[Site, bool], bool]
    ) -> Generator[State, None, tuple[Site, bool]]:
        """Lower ‖r‖ until it is ``enough(site, slow)``; also say whether it is locally least."""
        box, z, slow = site.model.box, None, False
        squares, widenings, stuck = list[float](), WIDENINGS, np.inf
        self.newton.weights = Weights()  # the flow's may be too heavy for a long way
        while (square := float(site.r @ site.r)) > 0:
            squares.append(square)
            # The barrier would push a variable with one bound away for ever; this cancels its push.
            self.anchor = (box.damping > 0) / np.maximum(site.gap, 1.0)
            self.mu = self.weight * square / max(box.count, 1)
            z = self.mu / site.gap if z is None else box.tethered(site.gap, z, self.mu)
            if not self._factor(site, z, slow):
                break
            force = box.force(site.gap, self.mu) - self.mu * self.anchor
            dv = self.newton.solve(box.spread(force) / square**0.5, -site.r)[0]
            dgap = box.rates(dv)
            slope = float(site.pull(site.r) @ dv - force @ dgap)
            trial, alpha = self._search(site, dv, slope)
            creeping = len(squares) > PATIENCE and square > CREEP * squares[-PATIENCE]
            room = longest(site.gap, dgap, TAU)
            if room < BLOCKED and widenings and self.weight < FIRST_WEIGHT:
                self.weight, widenings = WIDER * self.weight, widenings - 1
            elif slow and (trial is None or creeping or -slope <= CENTRED * self.weight * square):
                if self.weight > LAST_WEIGHT:
                    self.weight *= 0.01 if -slope <= 0.01 * self.weight * square else 0.1
                # A way out that led no lower would be taken for ever.
                elif square >= stuck or not (trial := _leap(site) or self._leave_saddle(site, z)):
                    return site, -slope <= (1 - CREEP) / PATIENCE * square
                else:
                    self.weight, squares, stuck = FIRST_WEIGHT, [], square
            dz = self.mu / site.gap - z - z * dgap / site.gap
            z = z + longest(z, dz, TAU) * dz if largest(dz) < np.inf else z
            self._adapt_damping(alpha / room)
            site = trial or site
            slow = float(site.r @ site.r) > FAST * square
            yield State(site.point, settled=False, phase="feasibility", step=alpha)
            if enough(site, slow and len(squares) >= SETTLING):
                break
        return site, False

    def _adapt_damping(self, cut: float) -> None:
        """Follow the share of the step that the search kept; the bounds' cut says nothing here."""
        self.damping *= 0.1 if cut > 0.7 else 1.0 if cut > 0.2 else 10.0
        self.damping = min(max(self.damping, LEAST_DAMPING), GREATEST_DAMPING)

    def _merit(self, site: Site) -> float:
        barrier = site.barrier + float(self.anchor @ site.gap)
        return 0.5 * float(site.r @ site.r) + self.mu * barrier

    def _stiffness(self, site: Site, z: Vector) -> tuple[Vector, float]:
        """Return the diagonal and ‖r‖. The function is divided by ‖r‖ to keep the matrix scaled."""
        norm = float(np.linalg.norm(site.r))
        damping = self.damping * norm / np.maximum(site.v**2, 1.0)
        return site.model.box.stiffness(site.gap, z) / norm + damping, norm

    def _factor(self, site: Site, z: Vector, slow: bool) -> bool:
        """Factor Gauss and Newton's model or, if that is slow, Newton's where it is convex."""
        stiffness, norm = self._stiffness(site, z)
        if slow:
            self.newton.load(site, self.hessian.of_rows(site, site.r / norm))
            if self.newton.attempt(stiffness, 0.0, norm):
                return True
        self.newton.load(site, Curvature())
        return self.newton.factor(stiffness, norm)

    def _leave_saddle(self, site: Site, z: Vector) -> Site | None:
        self.damping = LEAST_DAMPING
        stiffness, norm = self._stiffness(site, z)
        self.newton.load(site, self.hessian.of_rows(site, site.r / norm))
        if not self.newton.factor(stiffness, norm):
            return None
        return escape(site, self.newton, lambda trial: self._merit(trial) / norm)

    def _search(self, site: Site, dv: Vector, slope: float) -> tuple[Site | None, float]:
        """Backtrack along `dv`; return the accepted site and the step's length."""
        if not -np.inf < slope < 0:
            return None, 0.0
        model, level = site.model, self._merit(site)
        alpha = longest(site.gap, model.box.rates(dv), TAU)
        for halvings in range(HALVINGS):
            trial, wanted = model.site(model.box.moved(site.v, dv, alpha)), ARMIJO * alpha * slope
            if trial.defined and halvings < BENT and self._merit(trial) > level + wanted:
                trial = self.newton.bend(trial, site.r + alpha * site.push(dv))
            if trial.defined and self._merit(trial) <= level + wanted and trial.smooth:
                return trial, alpha
            alpha /= 2
        return None, 0.0


def _leap(site: Site) -> Site | None:
    """Make the best move of one variable, undamped, in case its unit is far too small."""
    model, box, n = site.model, site.model.box, site.model.n
    slope, squares = site.pull(site.r)[:n], np.ones(model.m) @ (site.J * site.J)
    rooms = TAU * (box.lower - site.v)[:n], TAU * (box.upper - site.v)[:n]
    moves = np.clip(-slope / np.maximum(squares, 1e-300), *rooms)
    gains = -moves * slope * (np.abs(moves) > LEAP * np.maximum(np.abs(site.v[:n]), 1.0))
    j, square = gains.argmax(), float(site.r @ site.r)
    if not gains[j] > PROMISE * square:
        return None
    trial = model.site(site.v + moves[j] * (np.arange(model.size) == j))
    return trial if trial.r @ trial.r < square - gains[j] / 2 and trial.smooth else None
