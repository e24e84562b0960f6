"""``optplug demo``: one real fit, by ``optplug.mscg`` and by SciPy's own methods."""

from __future__ import annotations

import argparse
import time
import warnings
from typing import Any

import numpy as np
from rich.console import Console
from rich.table import Column, Table
from scipy.optimize import least_squares, minimize
from scipy.special import expit

import optplug

#: The resident population of the United States at each census from 1790 to 2020.
#: Source: U.S. Census Bureau, decennial census; a public-domain work of the U.S. government.
# fmt: off
POPULATION = np.array([
    3_929_214, 5_308_483, 7_239_881, 9_638_453, 12_866_020, 17_069_453,
    23_191_876, 31_443_321, 38_558_371, 50_189_209, 62_979_766, 76_212_168,
    92_228_496, 106_021_537, 123_202_624, 132_164_569, 151_325_798, 179_323_175,
    203_211_926, 226_545_805, 248_709_873, 281_421_906, 308_745_538, 331_449_281,
])
# fmt: on
YEARS = np.arange(1790, 2021, 10)
START = np.array([3.5e8, 0.03, 1950.0])
PEERS = ("BFGS", "L-BFGS-B", "CG", "Nelder-Mead")
#: A fit is right if each parameter is this close to the reference.
AGREEMENT = 1e-4


def residuals(p: optplug.Vector) -> optplug.Vector:
    """Return the logistic curve's error at each census."""
    ceiling, rate, midpoint = p
    return ceiling * expit(rate * (YEARS - midpoint)) - POPULATION


def squares(p: optplug.Vector) -> float:
    """Return the sum of the squared errors."""
    return float(np.sum(residuals(p) ** 2))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The demo takes no arguments."""


def run(args: argparse.Namespace) -> int:
    """Print the fits side by side; fail if ours is not right."""
    reference = least_squares(residuals, START, x_scale=START, xtol=1e-15, ftol=1e-15).x
    figures = (Column(name, justify="right") for name in ("K", "r", "t0", "calls", "ms"))
    table = Table("method", *figures, "success", "right", box=None)
    methods: dict[str, Any] = {"optplug.mscg": optplug.mscg} | {name: name for name in PEERS}
    right = {}
    for label, method in methods.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            minimize(squares, START, method=method)  # the first call loads or compiles code
            started = time.perf_counter()
            fit = minimize(squares, START, method=method)
        milliseconds = 1e3 * (time.perf_counter() - started)
        right[label] = bool(np.allclose(fit.x, reference, rtol=AGREEMENT, atol=0))
        numbers = f"{fit.x[0]:,.0f} {fit.x[1]:.6f} {fit.x[2]:.2f} {fit.nfev} {milliseconds:.1f}"
        table.add_row(label, *numbers.split(), str(fit.success), "yes" if right[label] else "no")
    print("U.S. population, 1790-2020 (U.S. Census Bureau), as K / (1 + exp(-r (year - t0))).")
    print("Each row is scipy.optimize.minimize(squares, x0, method=...), with no other argument.\n")
    Console(width=88).print(table)
    print("\nright: agrees to 4 digits with a scaled scipy.optimize.least_squares fit.")
    return 0 if right["optplug.mscg"] else 1
