"""The restoration phase: Levenberg and Marquardt's method on ½‖r‖², inside the bounds."""

from __future__ import annotations

from collections.abc import Callable, Generator

import numpy as np

from optplug import State, Status, Stop, Vector
from optplug.numerics import largest
from optplug_neural.nonlinear.bounds import fraction_to_boundary
from optplug_neural.nonlinear.hessians import Hessian, HessianMatrix
from optplug_neural.nonlinear.negative_curvature import negative_curvature_step
from optplug_neural.nonlinear.newton_step import PrimalDualSystem
from optplug_neural.nonlinear.regularisation import Regularisation
from optplug_neural.nonlinear.standard_form import PrimalPoint

#: Infeasibility below the first may be rounding; above the second it is beyond doubt.
FEASIBLE, INFEASIBLE = 1e-10, 1e-7
#: The barrier's total weight, as a share of ‖r‖²: at first, and when ‖r‖ counts as least.
FIRST_WEIGHT, LAST_WEIGHT = 1e-1, 1e-8
#: When a step predicts a decrease below this share of the weight, that falls by the other factor.
CENTRED, WEIGHT_DECREASE = 0.1, 0.1
#: The damping of relative changes, as a share of ‖r‖².
FIRST_DAMPING, LEAST_DAMPING, GREATEST_DAMPING = 1e-2, 1e-14, 1e4
#: Marquardt's rule: the damping falls by this factor if the search keeps more than the first share
#: of a step, and rises by it below the second.
DAMPING_FACTOR, GOOD_CUT, POOR_CUT = 10.0, 0.7, 0.2
#: A step is slow if it leaves more than this share of ‖r‖².
FAST = 0.8
#: Slow steps count against the phase only after this many, since the damping must first settle.
SETTLING = 10
#: The phase gives up when ‖r‖² stays above this share of its value that many steps before.
STALL_RATIO, PATIENCE = 0.99, 30
#: At a stationary point, a step in one variable is tried if it is this many times the variable's
#: size, which the damping would never allow, and predicts a gain of the other share of ‖r‖².
#: Without it, a row that needs a variable to grow by 1e10 is called infeasible.
LONG_MOVE, MIN_GAIN = 100.0, 1e-6
#: The line search; only its first few trials get a second-order correction.
ARMIJO, HALVINGS, CORRECTED_TRIALS, TAU = 1e-4, 30, 3, 0.99


def locally_infeasible(least: PrimalPoint) -> Stop:
    """Return the end of a run at a local minimum of the violation."""
    message = "No nearby point violates the constraints less; another start might."
    return Stop(Status.INFEASIBLE, message, State(least.point))


class Restoration:
    """Minimises ``½‖r‖² + μ·barrier``, where μ and the damping vanish with ‖r‖²."""

    def __init__(self, hessian: Hessian, newton: PrimalDualSystem) -> None:
        self.hessian, self.newton = hessian, newton
        self.weight, self.damping, self.mu = FIRST_WEIGHT, FIRST_DAMPING, 0.0

    def run(
        self, primal: PrimalPoint, enough: Callable[[PrimalPoint, bool], bool]
    ) -> Generator[State, None, tuple[PrimalPoint, bool]]:
        """Lower ‖r‖ until it is ``enough(primal, slow)``; also say whether it is locally least."""
        bounds, z, slow = primal.nlp.bounds, None, False
        squares, last_escape = list[float](), np.inf
        self.newton.regularisation = Regularisation()  # the main loop's may be too large here
        while (square := float(primal.r @ primal.r)) > 0:
            squares.append(square)
            # The barrier would push a variable with one bound away for ever; this cancels its push.
            self.linear_term = (bounds.damping > 0) / np.maximum(primal.gap, 1.0)
            self.mu = self.weight * square / max(bounds.count, 1)
            z = (
                self.mu / primal.gap
                if z is None
                else bounds.safeguard_multipliers(primal.gap, z, self.mu)
            )
            if not self._factor(primal, z, slow):
                break
            descent = bounds.barrier_descent(primal.gap, self.mu) - self.mu * self.linear_term
            dv = self.newton.solve(bounds.scatter(descent) / square**0.5, -primal.r)[0]
            dgap = bounds.gather(dv)
            slope = float(primal.jacobian_transpose_times(primal.r) @ dv - descent @ dgap)
            trial, alpha = self._search(primal, dv, slope)
            stalling = len(squares) > PATIENCE and square > STALL_RATIO * squares[-PATIENCE]
            room = fraction_to_boundary(primal.gap, dgap, TAU)
            centred = -slope <= CENTRED * self.weight * square
            if slow and (trial is None or stalling or centred):
                if self.weight > LAST_WEIGHT:
                    well_centred = -slope <= CENTRED**2 * self.weight * square
                    self.weight *= WEIGHT_DECREASE ** (2 if well_centred else 1)
                else:
                    # An escape that led no lower would be repeated for ever.
                    trial = self._escape(primal, z) if square < last_escape else None
                    if trial is None:
                        return primal, -slope <= (1 - STALL_RATIO) / PATIENCE * square
                    self.weight, squares, last_escape = FIRST_WEIGHT, [], square
            dz = self.mu / primal.gap - z - z * dgap / primal.gap
            z = z + fraction_to_boundary(z, dz, TAU) * dz if largest(dz) < np.inf else z
            self._adapt_damping(alpha / room)
            primal = trial or primal
            slow = float(primal.r @ primal.r) > FAST * square
            yield State(primal.point, settled=False, phase="feasibility", step=alpha)
            if enough(primal, slow and len(squares) >= SETTLING):
                break
        return primal, False

    def _adapt_damping(self, cut: float) -> None:
        """Follow the share of the step that the search kept; the bounds' cut says nothing here."""
        if cut > GOOD_CUT:
            self.damping *= 1 / DAMPING_FACTOR
        elif not cut > POOR_CUT:
            self.damping *= DAMPING_FACTOR
        self.damping = min(max(self.damping, LEAST_DAMPING), GREATEST_DAMPING)

    def _merit(self, primal: PrimalPoint) -> float:
        barrier = primal.barrier + float(self.linear_term @ primal.gap)
        return 0.5 * float(primal.r @ primal.r) + self.mu * barrier

    def _diagonal(self, primal: PrimalPoint, z: Vector) -> tuple[Vector, float]:
        """Return the diagonal and ‖r‖. The function is divided by ‖r‖ to keep the matrix scaled."""
        norm = float(np.linalg.norm(primal.r))
        damping = self.damping * norm / np.maximum(primal.v**2, 1.0)
        return primal.nlp.bounds.sigma(primal.gap, z) / norm + damping, norm

    def _factor(self, primal: PrimalPoint, z: Vector, slow: bool) -> bool:
        """Factor the Gauss–Newton model or, if that is slow, Newton's where it is convex."""
        sigma, norm = self._diagonal(primal, z)
        if slow:
            self.newton.load(primal, self.hessian.of_rows(primal, primal.r / norm))
            if self.newton.try_factor(sigma, 0.0, norm):
                return True
        self.newton.load(primal, HessianMatrix())
        return self.newton.factor(sigma, norm)

    def _escape(self, primal: PrimalPoint, z: Vector) -> PrimalPoint | None:
        """Leave a stationary point by a long move of one variable, or along negative curvature."""
        if far := _long_coordinate_step(primal):
            return far
        self.damping = LEAST_DAMPING
        sigma, norm = self._diagonal(primal, z)
        self.newton.load(primal, self.hessian.of_rows(primal, primal.r / norm))
        if not self.newton.factor(sigma, norm):
            return None
        return negative_curvature_step(primal, self.newton, lambda trial: self._merit(trial) / norm)

    def _search(
        self, primal: PrimalPoint, dv: Vector, slope: float
    ) -> tuple[PrimalPoint | None, float]:
        """Backtrack along `dv`; return the accepted point and the step's length."""
        if not -np.inf < slope < 0:
            return None, 0.0
        nlp, level = primal.nlp, self._merit(primal)
        alpha = fraction_to_boundary(primal.gap, nlp.bounds.gather(dv), TAU)
        for halvings in range(HALVINGS):
            trial, wanted = (
                nlp.evaluate(nlp.bounds.moved(primal.v, dv, alpha)),
                ARMIJO * alpha * slope,
            )
            if (
                trial.defined
                and halvings < CORRECTED_TRIALS
                and self._merit(trial) > level + wanted
            ):
                trial = self.newton.second_order_correction(
                    trial, primal.r + alpha * primal.jacobian_times(dv)
                )
            if trial.defined and self._merit(trial) <= level + wanted and trial.is_finite:
                return trial, alpha
            alpha /= 2
        return None, 0.0


def _long_coordinate_step(primal: PrimalPoint) -> PrimalPoint | None:
    """Make the best move of one variable, undamped, in case its unit is far too small."""
    nlp, bounds, n = primal.nlp, primal.nlp.bounds, primal.nlp.n
    slope, squares = (
        primal.jacobian_transpose_times(primal.r)[:n],
        np.ones(nlp.m) @ (primal.J * primal.J),
    )
    rooms = TAU * (bounds.lower - primal.v)[:n], TAU * (bounds.upper - primal.v)[:n]
    moves = np.clip(-slope / np.maximum(squares, 1e-300), *rooms)
    gains = -moves * slope * (np.abs(moves) > LONG_MOVE * np.maximum(np.abs(primal.v[:n]), 1.0))
    j, square = gains.argmax(), float(primal.r @ primal.r)
    if not gains[j] > MIN_GAIN * square:
        return None
    trial = nlp.evaluate(primal.v + moves[j] * (np.arange(nlp.size) == j))
    return trial if trial.r @ trial.r < square - gains[j] / 2 and trial.is_finite else None
