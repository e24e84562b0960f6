"""The ``optplug`` command."""

from __future__ import annotations

import argparse
import importlib
import sys
from collections.abc import Sequence

import optplug

__all__ = ["main"]

#: Each is a module of this package with ``add_arguments(parser)`` and ``run(args) -> int``.
COMMANDS = {
    "solve": "solve a problem file",
    "list": "list the methods, where they come from and what they handle",
    "bench": "compare solvers on a suite of problems",
    "new": "start a plugin package",
    "demo": "fit real data with optplug and with SciPy's own methods",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code."""
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(prog="optplug", description=optplug.__doc__.splitlines()[0])
    parser.add_argument(
        "-v", "--version", action="version", version=f"optplug {optplug.__version__}"
    )
    commands = parser.add_subparsers(dest="command", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if words[:1] == [name]:  # import only the one that runs
            module = importlib.import_module(f"optplug.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    args = parser.parse_args(words)
    try:
        return int(args.run(args))
    except (OSError, ValueError) as error:
        print(f"optplug: {error}", file=sys.stderr)
        return 2
