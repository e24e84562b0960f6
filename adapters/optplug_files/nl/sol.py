"""The text of a .sol file."""

from __future__ import annotations

import optplug
from optplug import Result, Status
from optplug.numerics.tape import Model
from optplug_files.nl.header import Header

#: AMPL's ranges: 0 solved, 200 infeasible, 300 unbounded, 400 stopped with a point, 500 failed.
_CODES = {
    Status.SOLVED: 0,
    Status.INFEASIBLE: 200,
    Status.UNBOUNDED: 300,
    Status.ITERATION_LIMIT: 400,
    Status.TIME_LIMIT: 401,
    Status.EVALUATION_LIMIT: 402,
    Status.INTERRUPTED: 403,
    Status.CALLBACK: 403,
    Status.STALLED: 410,
    Status.NAN: 500,
}


def render(header: Header, model: Model, result: Result) -> str:
    """Return the message, the duals, the values, the result's code and the reduced costs."""
    message = " ".join(f"optplug {optplug.__version__} ({result.method}): {result.message}".split())
    duals = [] if result.multipliers is None else result.multipliers.tolist()
    tolerance = [] if header.tolerance is None else [header.tolerance]
    lines = [message, "", "Options", len(header.options) + 2 * len(tolerance), *header.options]
    lines += [header.m, len(duals), header.n, header.n, *tolerance, *duals, *result.x.tolist()]
    lines.append(f"objno 0 {_CODES[result.status]}")
    if result.bound_multipliers is not None:
        for name, values in model.bound_suffixes(result.bound_multipliers).items():
            # kind (real, of variables), entries, length of the name, and no table of meanings
            lines += [f"suffix 4 {values.size} {len(name) + 1} 0 0", name]
            lines += [f"{i} {value!r}" for i, value in enumerate(values.tolist())]
    return "".join(f"{line}\n" for line in lines)
