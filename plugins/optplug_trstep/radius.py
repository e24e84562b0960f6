"""How the radius follows the ratio of actual to predicted reduction."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class RadiusRule:
    """A trust region's thresholds and factors. The defaults are the textbook's.

    A factor is a number, or a step function of the radius as ``{largest radius: factor}``; its
    last factor also serves for larger radii. The default variant measures these radii in the
    problem's own scale, and the paper's variants take them as they stand.

    Attributes
    ----------
    accept : float
        A step whose ratio is below this is rejected (the paper's μ0).
    expand : float
        From this ratio on, the radius grows (μ1).
    shrink : float or mapping
        After a rejection, the radius is this times the step's length (γ1).
    grow : float or mapping
        The factor by which the radius grows (γ2).
    largest : float
        The cap on the radius.

    Examples
    --------
    >>> rule = RadiusRule(accept=0.1, shrink={1e-4: 0.5, 100: 0.25}, grow=3)
    """

    accept: float = 0.25
    expand: float = 0.75
    shrink: float | Mapping[float, float] = 0.5
    grow: float | Mapping[float, float] = 2.0
    largest: float = 100.0

    def __post_init__(self) -> None:
        if not 0 < self.accept <= self.expand < 1:
            raise ValueError(
                f"accept is {self.accept} and expand is {self.expand}; "
                "they must satisfy 0 < accept <= expand < 1"
            )
        if not self.largest > 0:
            raise ValueError(f"largest is {self.largest}; it must be positive")
        StepFunction(self.shrink).require("shrink", 0.0, 1.0)
        StepFunction(self.grow).require("grow", 1.0, math.inf)


class StepFunction:
    """A factor that is constant on each interval ``(previous limit, limit]`` of the radius."""

    def __init__(self, table: float | Mapping[float, float]) -> None:
        steps = sorted(table.items()) if isinstance(table, Mapping) else [(math.inf, table)]
        self.limits = [limit for limit, _ in steps[:-1]]
        self.factors = [factor for _, factor in steps]

    def __call__(self, radius: float) -> float:
        return self.factors[bisect_left(self.limits, radius)]

    def require(self, name: str, low: float, high: float) -> None:
        if not (self.factors and all(low < factor < high for factor in self.factors)):
            raise ValueError(
                f"{name} has the factors {self.factors}; each must be above {low:g} "
                f"and below {high:g}"
            )


_SHRINK = {1e-8: 0.9, 1e-4: 0.3, 20.0: 0.25, 80.0: 0.2, 100.0: 0.17}
_GROW = {1e-8: 5.0, 1e-2: 4.5, 10.0: 3.5, 20.0: 3.0, 50.0: 2.5, 100.0: 1.2}
_NEW1 = RadiusRule(accept=0.01, expand=0.99, shrink=_SHRINK, grow=_GROW)
RULES = {
    "BTR0": RadiusRule(),
    "BTR1": RadiusRule(accept=0.01, expand=0.99, shrink=0.25, grow=3.5),
    "NEW0": RadiusRule(shrink=_SHRINK, grow=_GROW),
    "NEW1": _NEW1,
    "paper": _NEW1,
    # Shrinking by 0.9 would spend hundreds of evaluations to find that a run has ended.
    "default": RadiusRule(accept=0.01, expand=0.75, shrink=_SHRINK | {1e-8: 0.3}, grow=_GROW),
}


class Region:
    """The radius of one run, as the paper changes it."""

    def __init__(self, rule: RadiusRule, radius: float) -> None:
        self.rule, self.radius = rule, min(radius, rule.largest)
        self.shrink, self.grow = StepFunction(rule.shrink), StepFunction(rule.grow)

    def update(self, ratio: float, length: float, size: float) -> None:
        """Follow a step of this `ratio` and `length`, from an x whose norm is `size`."""
        if ratio < self.rule.accept:
            self.radius = self.shrink(self.radius) * length
        elif ratio >= self.rule.expand:
            self.radius = min(self.grow(self.radius) * self.radius, self.rule.largest)


class RelativeRegion(Region):
    """A radius whose unit is the norm of x, or the first radius if that is larger."""

    def __init__(self, rule: RadiusRule, radius: float) -> None:
        super().__init__(rule, radius)
        self.first, self.radius = radius, radius * min(1.0, rule.largest)

    def update(self, ratio: float, length: float, size: float) -> None:
        unit, radius = max(size, self.first), self.radius
        if ratio < self.rule.accept:
            self.radius = self.shrink(radius / unit) * min(length, radius)
        elif ratio >= self.rule.expand:  # a step well inside the region says nothing of its edge
            longer = self.grow(radius / unit) * length
            self.radius = min(max(radius, longer), self.rule.largest * unit)
