"""Conjugate gradients from a modified secant condition (Abdollahi and Fatemi, 2022)."""

from __future__ import annotations

from collections.abc import Iterator

import optplug
from optplug_mscg.options import Options

__all__: list[str] = []


def _iterate(problem: optplug.Problem, options: Options) -> Iterator[optplug.State]:
    """Preconditioned conjugate gradients, for smooth problems of any size."""
    import optplug_mscg.descent  # numba loads only when the method runs

    return optplug_mscg.descent.iterate(problem, options)


@optplug.hookimpl
def optplug_methods() -> list[optplug.Method]:
    """Offer ``mscg``."""
    return [optplug.Method("mscg", _iterate, Options, {"bounds", "fixed"}, resumable=True)]
