"""A method's options as flags."""

from __future__ import annotations

import argparse
import json
from collections.abc import Collection, Sequence
from typing import Any

import optplug
from optplug.options import OptionSpec, suggestion

_PREFIX = "option:"


def add_flags(
    parser: argparse.ArgumentParser, method: optplug.Method, taken: Collection[str]
) -> list[str]:
    """Add a flag for each option, and return them. A name in `taken` gets ``--option-NAME``."""
    own = parser.add_argument_group(f"options of {method.name}")
    common = parser.add_argument_group("options of every method")
    flags: list[str] = []
    for name, spec in method.options.describe().items():
        stem = f"option_{name}" if f"--{name}" in taken else name
        settings: dict[str, Any] = {"dest": _PREFIX + name, "default": argparse.SUPPRESS}
        if spec.type in (bool, bool | None):
            settings["action"] = argparse.BooleanOptionalAction
        else:
            settings |= {"metavar": "VALUE", "type": _literal if spec.type is Any else str}
        group = common if name in optplug.Options.describe() else own
        action = group.add_argument(f"--{stem.replace('_', '-')}", help=_help(spec), **settings)
        flags += action.option_strings
        if "_" in stem:  # as the option is spelled in Python
            flags += group.add_argument(
                f"--{stem}", help=argparse.SUPPRESS, **settings
            ).option_strings
    return flags


def refuse_unknown(words: Sequence[str], known: Collection[str], method: optplug.Method) -> None:
    """Name the first flag that is not known, and what may have been meant."""
    for word in words:
        flag = word.partition("=")[0]
        if word == "--":
            return
        if flag.startswith("--") and flag not in known:
            name = flag[2:].replace("-", "_")
            owners = [m.name for m in optplug.methods().values() if name in m.options.describe()]
            hint = f" It belongs to --method {' or '.join(owners)}." if owners else ""
            raise ValueError(
                f"{method.name} has no option {flag}.{hint or suggestion(flag, known)}"
            )


def given_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the options that were typed, by name."""
    return {k.removeprefix(_PREFIX): v for k, v in vars(args).items() if k.startswith(_PREFIX)}


def _literal(text: str) -> Any:
    """Read a number or a list for an option that declares no type."""
    try:
        return json.loads(text)
    except ValueError:
        return text


def _help(spec: OptionSpec) -> str:
    notes = [] if spec.type in (Any, bool) else [spec.accepts]
    if spec.default is not None and spec.default is not False:
        notes.append(f"default {spec.default}")
    return (f"{spec.help} ({'; '.join(notes)})" if notes else spec.help).replace("%", "%%")
