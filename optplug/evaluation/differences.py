"""Finite differences at about one evaluation a variable: which scheme to use, and when."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np

from optplug.arrays import Index, Vector, largest
from optplug.evaluation import noise, stencils
from optplug.evaluation.noisy_differences import NoisyDifferences
from optplug.evaluation.sampling import Sampler, Stencil
from optplug.evaluation.steps import StepLengths
from optplug.evaluation.structure import Structure
from optplug.options import Options
from optplug.resources.memory import require_memory

_ORDERS = {"auto": 2, "2-point": 1, "3-point": 2, "5-point": 4, "cs": 2}
#: Within this share of the variables' lengths, the curvature that a central difference measured
#: still corrects a forward one to a tenth of its usual error or better.
_NEAR = 1e-3
#: Rounds in which one derivative may lengthen or shorten its steps.
_ROUNDS = 7
#: A Jacobian by colouring must predict a directional derivative to this share of its varying
#: terms, and to a hundredth of that of its constant ones.
_PREDICTED = 1e-5
#: Variables that change nothing are moved together by these multiples of their lengths.
_REACHES = (1e-3, 10.0, 1e5)
#: A solve holds about this many arrays of a differenced Jacobian's size; 9 to 20 were measured.
_COPIES = 12


def require_room(rows: int, n: int) -> None:
    """Refuse to difference a Jacobian that cannot fit in memory."""
    what = f"differencing the dense Jacobian of {rows:,} constraints in {n:,} variables"
    remedy = "give the constraints a sparse `jac`, or set the option autodiff=True"
    require_memory(_COPIES * rows * n, what, remedy)


class Differences:
    """The derivative of one function, scalar or vector, through one solve.

    Under ``differences="auto"`` the first is central, which also measures each variable's second
    derivative. Later ones are forward. Once the iterates are close together, one more central
    difference renews the second derivatives, which then cancel the forward differences' bias.
    Entries that stay constant are not differenced again, and noise gets steps of its own.

    Attributes
    ----------
    curvature : (n, m) array or None
        Each function's second derivative in each variable, at the last central difference.
    noisy : NoisyDifferences or None
        Set while there is noise beyond rounding.
    """

    def __init__(self, sampler: Sampler, options: Options) -> None:
        self.sampler, self.steps = sampler, StepLengths(sampler.problem, options)
        self.order = _ORDERS[options.differences]
        self._automatic = self._forward_allowed = options.differences == "auto"
        self._seeks_structure = self._automatic and not self.steps.given
        self.curvature: Vector | None = None
        self.noisy: NoisyDifferences | None = None
        self._structure: Structure | None = None
        #: Where the last derivative was taken, and where the last central one was.
        self._previous: Vector | None = None
        self._anchor: Vector | None = None
        #: The last derivative that is as good as a central one, where it is, and its order.
        self._exact: tuple[Vector, Vector, int] | None = None

    @property
    def is_refined(self) -> bool:
        """Whether no derivative will be forward, or the user chose that."""
        return not self._forward_allowed

    def refine(self) -> bool:
        """Move to the next order, if the user left the choice to us."""
        if not self._automatic or self.order == 4 or self.noisy:
            return False
        self.order = 2 if self._forward_allowed else 4
        self._forward_allowed, self._seeks_structure, self._structure = False, False, None
        return True

    def shorten(self, lengths: Vector) -> None:
        """Keep each variable's length within `lengths` from now on."""
        self.steps.shorten(lengths)
        self._exact = self._anchor = None

    def allow_for(self, error: float, f: float) -> bool:
        """Choose the lengths again if the measured rounding `error` far exceeds the assumed one."""
        if changed := self.steps.allow_for(error / self.sampler.root.precision, f):
            self._exact = self._anchor = None
        return changed

    def step_sizes(self, x: Vector, order: int) -> Vector:
        """Return each variable's step for a scheme of this order."""
        return self.steps.at(x, order, self.sampler.root.precision)

    def measure_noise(self, x: Vector, v: Vector, long: bool = False) -> None:
        """Measure the noise on a short line near `x`, and on `long` ones if that shows none."""
        line, noisy, level = self._line(x, v), self.noisy, np.zeros(v.size)
        # A short line may fall between the jumps that a longer one showed before.
        least = noisy.least_expected(v) if noisy else 0.0
        with self.sampler.root.probing():
            for found in self._noise_levels(line, long or noisy is not None):
                if (level := np.maximum(level, found)).max() > least:
                    break
        self.noisy = None
        if level.any():
            self.noisy = noisy or NoisyDifferences(self.sampler, self.steps.plain(x))
            self.noisy.take(level, v)
            self._exact = self._anchor = self._structure = None

    def _noise_levels(self, line: noise.Line, long: bool) -> Iterator[Vector]:
        precision = self.sampler.root.precision
        for length in noise.LINES if long else noise.LINES[:1]:
            yield line.noise(length, precision, confirm=self.noisy is None)
        if long and self.sampler.is_objective:
            yield line.white_noise()
            yield np.array([line.quantisation(precision)])

    def suspects_noise(self, x: Vector, f: float) -> bool:
        """Whether one more value, a few ulps from `x`, is off by more than rounding explains."""
        move = noise.shortest_move(self.sampler.problem, x, self.steps.plain(x))
        change = self.sampler.probe(x, (x + move)[None]).item() - f
        expected = float(move @ self._exact[0][:, 0]) if self._exact else 0.0
        return bool(abs(change - expected) > self._largest_rounding(x, f))

    def _line(self, x: Vector, v: Vector) -> noise.Line:
        problem, lengths = self.sampler.problem, self.steps.plain(x)
        # A constraint's value is often zero, and says nothing of its terms.
        size, slight = 0 * v, np.full(v.size, np.inf)
        if self.sampler.is_objective and (most := max(largest(v), self.steps.largest)):
            share = max(10 * noise.SIGNIFICANT, noise.OF_VALUE * self.sampler.root.precision)
            size[:], slight[:] = most, min(share * most, self._largest_rounding(x, v.item()))
        function = functools.partial(self.sampler.probe, x)
        direction = noise.inward(problem, x, lengths)
        shortest = noise.shortest_move(problem, x, lengths)
        return noise.Line(function, x, v, direction, size, shortest, slight)

    def _largest_rounding(self, x: Vector, f: float) -> float:
        """Return the most that rounding explains in the objective's value `f` at `x`.

        Terms that cancel in f, as in a close fit, still show in its slopes and its curvature.
        """
        if self.curvature is None:
            return np.inf
        slopes = np.abs(self._exact[0][:, 0]) if self._exact else 0.0
        with np.errstate(all="ignore"):
            terms = float((slopes + np.abs(self.curvature[:, 0] * x)) @ np.abs(x))
        roundings = noise.OF_VALUE * self.steps.least_size(f) + noise.OF_TERMS * terms
        return self.sampler.root.precision * roundings

    def derivative(self, x: Vector, v: Vector, order: int | None = None) -> Vector:
        """Return the transposed Jacobian at `x`, where the values are `v`.

        Given an `order`, every entry is differenced at least that exactly.
        """
        x, v = _shared(x), np.where(np.isfinite(v), v, np.nan)
        if not (self.sampler.movable.size and v.size):
            return np.zeros((x.size, v.size))
        if order and self._exact and self._exact[2] >= order and np.array_equal(x, self._exact[1]):
            return self._exact[0].copy()
        previous, self._previous = self._previous, x
        if previous is None and not self.sampler.is_objective:
            require_room(v.size, x.size)
        if previous is None and self._seeks_structure:
            if not self._line(x, v).looks_smooth(self.sampler.root):
                self.measure_noise(x, v, long=True)
        elif self.noisy and largest(v) < 0.1 * self.noisy.measured_at:
            self.measure_noise(x, v)  # it often shrinks with the values
        retest = self.sampler.is_objective and self.steps.begin(v.item())
        if self.noisy:
            found, self.curvature = self.noisy.derivative(x, v, self.steps.plain(x))
            return found
        if order or retest or not self._automatic or self.order > 2:
            return self._each_variable(x, v, max(order or self.order, 2 * retest), False)
        lengths = self.steps.lengths(x)
        corrected = self._anchor is not None and largest((x - self._anchor) / lengths) <= _NEAR
        close = (
            previous is None
            or not self._forward_allowed
            or largest((x - previous) / lengths) <= _NEAR / 3
        )
        order = 2 if close and not corrected else 1
        coloured = self._each_colour(x, v, order, corrected)
        return self._each_variable(x, v, order, corrected) if coloured is None else coloured

    def secants(self, x: Vector, v: Vector, h: Vector) -> Vector:
        """Return the transposed Jacobian by forward steps `h`; a step of 0 skips its variable."""
        x, v = _shared(x), np.where(np.isfinite(v), v, np.nan)
        found, todo = np.zeros((2, x.size, v.size)), self.sampler.movable
        if (todo := todo[h[todo] > 0]).size:
            stencils.slopes(*self.sampler.along_axes(x, v, todo, h, 1), todo, found[0], found[1])
        return found[0]

    def _each_variable(self, x: Vector, v: Vector, order: int, corrected: bool) -> Vector:
        found, seconds = np.zeros((2, x.size, v.size))
        h, todo = self.step_sizes(x, 2 if corrected else order), self.sampler.movable
        offsets, changes = self.sampler.along_axes(x, v, todo, h, order)
        unclear = stencils.slopes(offsets, changes, todo, found, seconds)
        lost = todo[~np.isfinite(found[todo, 0]) | (found[todo, 0] == 0)] if unclear else todo[:0]
        if corrected:
            self._remove_bias(found, offsets)
        if self.sampler.is_objective and order > 1:
            self._adapt_steps(x, v, todo, (offsets, changes), (found, seconds))
        elif self.sampler.is_objective and lost.size:  # try those from both sides
            stencil = self.sampler.along_axes(x, v, lost, self.step_sizes(x, 2), 2)
            stencils.slopes(*stencil, lost, found, seconds)
            self._adapt_steps(x, v, lost, stencil, (found, seconds))
        self._exact = (found.copy(), x, max(order, 2)) if order > 1 or corrected else None
        if order > 1 or self._structure:
            error = (
                self._rounding(x, v, found) / self.step_sizes(x, 2 if corrected else order)[:, None]
            )
            if order > 1:
                self._take_curvature(x, seconds, error)
            self._learn_structure(found, error)
        return found

    def _adapt_steps(
        self, x: Vector, v: Vector, todo: Index, stencil: Stencil, out: tuple[Vector, Vector]
    ) -> None:
        """Difference the objective again in the variables whose steps prove far off."""
        if self.steps.given:
            return
        order, silent = len(stencil[0]), ~stencil[1].any(axis=(0, 2))
        if silent.any() and not self._has_effect(x, v, todo[silent]):
            todo, stencil = (
                todo[~silent],
                (stencil[0][:, ~silent].copy(), stencil[1][:, ~silent].copy()),
            )
        for k in range(_ROUNDS):
            todo = self.steps.adapt(x, v.item(), self.sampler.root.precision, todo, stencil)
            if not todo.size or k == _ROUNDS - 1:
                break
            stencil = self.sampler.along_axes(x, v, todo, self.step_sizes(x, order), order)
            stencils.slopes(*stencil, todo, *out)
        if k:  # a long step that showed nothing would mislead elsewhere
            self.steps.forget((out[0][:, 0] == 0) & (out[1][:, 0] == 0))

    def _has_effect(self, x: Vector, v: Vector, silent: Index) -> bool:
        """Whether variables that changed nothing do so, all together, over ever longer steps."""
        lengths = np.zeros(x.size)
        lengths[silent] = np.maximum(np.abs(x[silent]), 1.0)
        moves = (noise.inward(self.sampler.problem, x, t * lengths) for t in _REACHES)
        with self.sampler.root.probing():
            return any(self.sampler.at(x, (x + move)[None]).item() != v.item() for move in moves)

    def _each_colour(self, x: Vector, v: Vector, order: int, corrected: bool) -> Vector | None:
        """Difference the entries that vary; return None if a generic direction refutes the rest."""
        if (structure := self._structure) is None:
            return None
        found, seconds = np.zeros((2, x.size, v.size))
        h, central = self.step_sizes(x, 2 if corrected else order), self.step_sizes(x, 2)
        offsets, changes = self.sampler.by_colour(x, v, structure, h, order)
        stencils.slopes(offsets, changes, self.sampler.movable, found, seconds)
        if corrected:
            self._remove_bias(found, offsets)
        move, rounding = noise.inward(self.sampler.problem, x, central), self._rounding(x, v, found)
        near, far = self.sampler.at(x, x + np.outer((0.5, 1.0), move)) - v
        with np.errstate(all="ignore"):
            terms = np.abs(move) @ (np.abs(found) * np.where(structure.varying, 1.0, 1e-2))
            allowed = _PREDICTED * terms + 12 * rounding + 1e-2 * np.abs(far - 2 * near)
            if not (np.abs(4 * near - far - move @ found) <= allowed).all():
                return None
        if order > 1:
            self._take_curvature(x, seconds, rounding / central[:, None])
        return found

    def _remove_bias(self, found: Vector, offsets: Vector) -> None:
        """Subtract ``h·f″/2`` from forward differences."""
        assert self.curvature is not None
        found[self.sampler.movable] -= 0.5 * offsets.T * self.curvature[self.sampler.movable]

    def _rounding(self, x: Vector, v: Vector, found: Vector) -> Vector:
        """Return the rounding error in a difference of each function's values."""
        with np.errstate(all="ignore"):
            return 8 * self.sampler.root.precision * (np.abs(v) + np.abs(x) @ np.abs(found))

    def _take_curvature(self, x: Vector, seconds: Vector, error: Vector) -> None:
        """Keep the second derivatives that stand out from the slopes' rounding `error`."""
        resolved = np.abs(seconds) * self.step_sizes(x, 2)[:, None] > error
        self.curvature, self._anchor = np.where(resolved, seconds, 0.0), x

    def _learn_structure(self, found: Vector, error: Vector) -> None:
        if self._structure is not None:
            self._structure.compare(found, error)
        elif self._seeks_structure and self.curvature is not None:
            self._structure = Structure(found, (self.curvature != 0) | ~np.isfinite(found))
        if self._structure is not None and self._structure.groups is None:
            self._structure, self._seeks_structure = None, False


def _shared(x: Vector) -> Vector:
    """Return `x` read-only, as a point's is, so that each kernel compiles once."""
    if x.flags.writeable:
        x = x.copy()
        x.setflags(write=False)
    return x
