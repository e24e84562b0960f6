"""AMPL's protocol: ``optplug STUB -AMPL name=value ...`` solves STUB.nl and writes STUB.sol."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from pathlib import Path

from optplug.registry import registry

#: AMPL hands over options in this variable; Pyomo repeats them on the command line.
VARIABLE = "optplug_options"
_SETTING = re.compile(r"""\s*([^\s=]+)(?:\s*=\s*|\s+)("[^"]*"|'[^']*'|[^\s=]+)(?=\s|$)\s*""")


def run(words: Sequence[str]) -> int:
    """Answer one call. The exit code is 0 whenever the .sol file was written, solved or not."""
    stub, *settings = [word for word in words if word != "-AMPL"] or [""]
    if not stub:
        raise ValueError("-AMPL needs a file, as in: optplug model.nl -AMPL method=neural")
    options = _from_text(os.environ.get(VARIABLE, ""))
    for setting in settings:
        name, sign, value = setting.partition("=")
        if not (name and sign):
            raise ValueError(f"write the option {setting!r} as name=value")
        options[name] = value
    path = Path(stub if stub.endswith(".nl") else f"{stub}.nl")
    result = registry.hooks().optplug_answer_nl(path=path, method="auto", options=options)
    if not result.nit or options.get("print_level") == "0":  # no table has shown the message
        print(f"optplug {result.method}: {result.message}")
    return 0


def _from_text(text: str) -> dict[str, str]:
    """Return the options in text such as ``tol=1e-6 max_iter 50``."""
    options, text = {}, text.strip()
    while text:
        if not (setting := _SETTING.match(text)):
            raise ValueError(f"{VARIABLE} holds {text!r}; write each option as name=value")
        options[setting[1]], text = setting[2].strip("\"'"), text[setting.end() :]
    return options
