"""Damaged files, under caps on memory and time: each gives a problem, or an error with its cause.

The files are read in a child process, which is this file as a script, so that a crash, a hang or
a huge allocation ends only that. ``OPTPLUG_FUZZ_FILES=200000`` makes a long run of it.
"""

import gzip
import os
import random
import re
import runpy
import signal
import struct
import subprocess
import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import psutil
import pytest

import optplug
from optplug_files.source import FileError

#: For one file: CPU seconds, and bytes beyond what the undamaged files needed.
SECONDS, BYTES = 2.0, 500_000_000
NUMBERS = ["0", "-0", "1", "-1", "2", "7", "54", "1e308", "-1e308", "1e-320", "1e30", "-1e30"]
NUMBERS += ["nan", "inf", "-inf", "2147483647", "4294967296", "9" * 17, "9" * 5000, "1_0", "٣"]
WORDS = [
    "",
    "*",
    "$",
    "#",
    "\t",
    "\f",
    "\x85",
    "\u2028",
    "é",
    "ß",
    "'MARKER'",
    "OBJNAME",
    "QMATRIX",
]
WORDS += ["QSECTION", "BV", "SC", "SI", "FR", "FX", "LI", "F0 0 1 f", "f0 1", "L0", "h1:a", "d1"]
WHOLES = [0, 1, 2, 3, 4, 5, 11, 35, 54, 55, -1, 255, 10**6, 2**31 - 1, -(2**31)]
REALS = [0.0, -1.0, 1e308, -1e308, 5e-324, np.inf, -np.inf, np.nan]


def samples():
    """Return the undamaged files by name: those of the readers' own tests, and a richer model."""
    here = Path(__file__).parent
    mps, nl = (runpy.run_path(str(here / name)) for name in ("test_mps.py", "nl/test_nl.py"))
    richer = [
        ["S", 4, 1, "ipopt_zL_in"], [1, 0.5], ["S", 1, 1, "scaling_factor"], [0, 3],
        ["V", 2, 1, 0], [0, 2.0], ["o", 54], [3], ["o", 44], ["v", 0], ["o", 41], ["v", 1],
        ["l", 1], ["C", 0], ["o", 35], ["o", 22], ["v", 0], ["n", 1.0], ["o", 2], ["v", 2],
        ["v", 2], ["o", 12], [2], ["v", 1], ["o", 39], ["v", 0],
        ["O", 0, 0], ["o", 5], ["o", 1], ["v", 0], ["v", 1], ["n", 2.0],
        ["d", 1], [0, 1.5], ["x", 2], [0, 0.5], [1, 2.0],
        ["r"], ["0", -1.0, 30.0], ["b"], ["2", 0.0], ["0", 1.0, 3.0], *nl["BODY"][-8:],
    ]  # fmt: skip
    found = {
        "linear.mps": re.sub(r"(?s)QUADOBJ.*(?=ENDATA)", " SC BND Y 3\n LO BND Y 2\n", mps["TOY"]),
        "fixed.mps": mps["SPACED"],
        "triangle.qps": mps["TOY"],
        "whole.qps": mps["SAVED"]["qmatrix"],
    }
    for name, body in {"plain": nl["BODY"], "rich": richer}.items():
        found[f"{name}-text.nl"] = nl["as_text"](body)
        found[f"{name}-binary.nl"] = nl["as_binary"]("<", body)
    found["big-binary.nl"] = nl["as_binary"](">", richer)
    return {name: s.encode() if isinstance(s, str) else s for name, s in found.items()}


def change_bytes(data, rng):
    at, other = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)
    span = data[other : other + rng.choice([1, 4, 5, 9, 30])]
    order = rng.choice("<<<>")
    new = rng.choice(
        [
            rng.randbytes(1),
            span,
            struct.pack(f"{order}i", rng.choice(WHOLES)),
            struct.pack(f"{order}d", rng.choice(REALS)),
        ]
    )
    return (
        data[:at] + rng.choice([new, new, new, b""]) + data[at + rng.choice([0, *[len(new)] * 3]) :]
    )


def change_operand(data, rng):
    """Change what follows a letter in a binary body, which keeps the rest in step."""
    found = rng.choice([*re.finditer(rb"[ovlVCOJGxdkS](?=\0|.\0)|[n0-4]", data)] or [None])
    if found is None:
        return data
    is_real = found[0] in b"n01234"
    new = struct.pack("<d", rng.choice(REALS)) if is_real else struct.pack("<i", rng.choice(WHOLES))
    if found[0] == b"o":
        new = struct.pack("<i", rng.randrange(83))
    return data[: found.end()] + new + data[found.end() + len(new) :]


def change_number(data, rng):
    found = rng.choice([*re.finditer(rb"-?[\d.]+", data)] or [None])
    new = rng.choice([rng.choice(NUMBERS), str(rng.randrange(83)), str(rng.randrange(4))])
    return data if found is None else data[: found.start()] + new.encode() + data[found.end() :]


def change_word(data, rng):
    pieces = re.split(rb"(\s+)", data)
    pieces[rng.randrange(len(pieces))] = rng.choice(
        [rng.choice(WORDS).encode(), rng.choice(pieces)]
    )
    return b"".join(pieces)


def move_lines(data, rng):
    lines = data.splitlines(keepends=True) or [b""]
    start = rng.randrange(len(lines))
    moved = lines[start : start + rng.randint(1, 3)]
    if rng.random() < 0.7:
        del lines[start : start + len(moved)]
    if rng.random() < 0.7:
        at = rng.randrange(len(lines) + 1)
        lines[at:at] = moved
    return b"".join(lines)


def stretch(data, rng):
    """Repeat a few bytes very often: deep nesting, long lines, quadratic time."""
    at = rng.randrange(len(data) + 1)
    return data[:at] + data[at : at + rng.randint(1, 10)] * 20_000 + data[at:]


def damaged(name, data, rng):
    changes = [change_bytes, change_number, change_word, move_lines]
    changes += [change_operand] * 5 if "binary" in name else [change_number]
    for _ in range(rng.choice([1, 1, 2, 3])):
        data = rng.choice(changes)(data, rng)
    last = rng.random()
    if last < 0.02:
        return stretch(data, rng)
    if last < 0.04:
        return change_bytes(gzip.compress(data, mtime=0), rng)
    return data[: rng.randrange(len(data) + 1)] if last < 0.06 else data


def outcome(path):
    """Read the file and use the problem. Anything but a `FileError` or a doubt is a fault."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", re.escape(str(path)), UserWarning)
        try:
            problem = optplug.read(path)
        except FileError as error:
            assert str(error).startswith(str(path))
            assert 10 < len(error.cause) < 400
            assert error.cause.isprintable()
            assert error.line is None or 1 <= error.line <= path.stat().st_size + 1
            return "refused"
    with np.errstate(all="ignore"):
        point, n, m = problem.evaluate(problem.x0), problem.n, problem.m
        assert (point.g.shape, point.rows.shape, point.jacobian.shape) == ((n,), (m,), (m, n))
        assert problem.lagrangian_hessian(point.x, np.ones(m)).shape == (n, n)
    assert (problem.lower <= problem.upper).all()
    assert (problem.row_lower <= problem.row_upper).all()
    given = [problem.multipliers, problem.bound_multipliers]
    given += vars(problem.scaling).values() if problem.scaling else []
    assert all(np.isfinite(values).all() for values in given if values is not None)
    return "read"


def fuzz(folder, count):
    """Leave in `folder` only the file that fails, if one does."""
    import resource

    files, tally = samples(), Counter()
    for name, data in files.items():  # this also loads the kernels, before the caps
        (folder / name).write_bytes(data)
        assert outcome(folder / name) == "read", name
        (folder / name).unlink()
    most = psutil.Process().memory_info().vms + BYTES
    resource.setrlimit(resource.RLIMIT_AS, (most, most))
    for seed in range(count):
        name = [*files][seed % len(files)]
        path = folder / f"{seed}-{name}"
        path.write_bytes(damaged(name, files[name], random.Random(seed)))
        signal.setitimer(signal.ITIMER_PROF, SECONDS)  # its signal ends even a compiled loop
        tally[name, outcome(path)] += 1
        path.unlink()
    signal.setitimer(signal.ITIMER_PROF, 0)
    print(*sorted(tally.items()), sep="\n")
    assert len(tally) == 2 * len(files), "some sample was always read, or always refused"


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
def test_a_damaged_file_gives_a_problem_or_a_quick_error(tmp_path):
    count = os.environ.get("OPTPLUG_FUZZ_FILES", "1000")
    child = subprocess.run([sys.executable, __file__, tmp_path, count], check=False)
    assert child.returncode == 0, f"the reader failed on {[*tmp_path.iterdir()]}"


if __name__ == "__main__":
    fuzz(Path(sys.argv[1]), int(sys.argv[2]))
