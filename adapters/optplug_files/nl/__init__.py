"""AMPL's .nl files, text and binary, and the .sol files that answer them.

The format is described in D. M. Gay, "Writing .nl Files" (2005).
"""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import optplug
from optplug.ipopt_names import interpret
from optplug_files.nl import sol
from optplug_files.nl.segments import parse
from optplug_files.source import FileError


def read(path: Path) -> optplug.Problem:
    """Return the problem in an .nl file."""
    model = parse(path)[1]
    model.duals = model.reduced_costs = None
    try:
        return model.problem()
    except ValueError as error:
        raise FileError(path, None, str(error)) from None


def answer(path: Path, method: str, options: Mapping[str, Any]) -> optplug.Result:
    """Solve an .nl file with a modeller's options, and write the .sol file beside it."""
    request = interpret(options, method)
    header, model = parse(path)
    if not request.warm:
        model.duals = model.reduced_costs = None
    if not request.scaled:
        model.scaling = None
    print(request.note, end="")
    result = model.solve(request.method, **{"disp": not request.quiet} | request.options)
    optplug.atomic_write(path.with_suffix(".sol"), sol.render(header, model, result))
    return result
