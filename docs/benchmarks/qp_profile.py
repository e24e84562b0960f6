"""Show where `neural` spends its time on some quadratic programs, in per cent.

Usage: python qp_profile.py FOLDER, where FOLDER holds the Maros–Meszaros .mat files.
"""

import importlib
import sys
from collections import Counter
from pathlib import Path
from time import process_time

from optplug.bench import Trial
from optplug.compiler.policy import process
from optplug_benchmarks.suites.maros_meszaros import SUITE

CASES = "HS118", "QSCAGR7", "QBANDM", "QSCTAP2", "LISWET1", "CONT-100", "CVXQP2_L"
#: The function behind each part, as the module that calls it names it. The rest is the building
#: of the problem, the test of convexity, the driver and the result.
PARTS = {
    "scaling": ("optplug_neural.quadratic", "StandardQP"),
    "ordering": ("optplug_neural.quadratic", "newton_system"),
    "start": ("optplug_neural.quadratic", "cold_start"),
    "steps": ("optplug_neural.quadratic.interior_point", "call"),
    "polish": ("optplug_neural.quadratic.interior_point", "polish"),
    "check": ("optplug.verify.constrained.check", "check"),
}
seconds = Counter()


def timed(part, function):
    def run(*args):
        started = process_time()
        result = function(*args)
        seconds[part] += process_time() - started
        return result

    return run


def show(case, folder):
    task, runs = SUITE.load(case, folder), []
    for _ in range(5):
        seconds.clear()
        timed("all", SUITE.solve)(task, Trial("neural", 60))
        runs.append(seconds.copy())
    best = min(runs, key=lambda run: run["all"])
    shares = [100 * best[part] / best["all"] for part in PARTS]
    print(case, f"{1e3 * best['all']:.3g}", *map(round, shares), round(100 - sum(shares)))


if __name__ == "__main__":
    process.is_eager = True
    for part, (name, function) in PARTS.items():
        module = importlib.import_module(name)
        setattr(module, function, timed(part, getattr(module, function)))
    print("problem", "milliseconds", *PARTS, "rest")
    for case in CASES:
        show(case, Path(sys.argv[1]))
