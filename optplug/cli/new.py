"""Start a plugin package."""

from __future__ import annotations

import argparse
import importlib.util
import keyword
import re
import tempfile
from importlib import resources
from pathlib import Path
from string import Template

import optplug
from optplug.hookspecs import HOOK_VERSION

#: Each template, and where it goes in the new folder.
_FILES = {
    "pyproject.toml": "pyproject.toml",
    "README.md": "README.md",
    "method.py": "src/{package}/__init__.py",
    "test_method.py": "tests/test_{method}.py",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", help="the method's name, such as my-method, and the new folder's")


def run(args: argparse.Namespace) -> int:
    method, folder = _method_name(args.name), Path(args.name)
    if folder.exists() or folder.is_symlink():
        raise ValueError(f"{folder} already exists; choose another name, or move it")
    package = f"optplug_{method}"
    words = {
        "method": method,
        "package": package,
        "distribution": package.replace("_", "-"),
        "version": optplug.__version__,
        "hook_version": HOOK_VERSION,
    }
    # Written beside its place and then renamed, so that a failure leaves no half of a package.
    with tempfile.TemporaryDirectory(prefix=".optplug-new-", dir=".") as scratch:
        draft = Path(scratch, method)
        for name, place in _FILES.items():
            text = (resources.files("optplug.cli.templates") / f"{name}.template").read_text(
                "utf-8"
            )
            target = draft / place.format(**words)
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_text(Template(text).substitute(words), "utf-8")
        (draft / "src" / package / "py.typed").touch()
        draft.rename(folder)
    print(f"Wrote {folder}, whose method {method!r} is in src/{package}/__init__.py. Next:\n")
    print(f"    cd {folder}", '    pip install -e ".[test]"', "    pytest", sep="\n")
    return 0


def _method_name(name: str) -> str:
    """Return the name as ``optplug.<name>`` will spell it, if it is free."""
    method = name.lower().replace("-", "_").removeprefix("optplug_")
    if not re.fullmatch(r"[a-z](?:[a-z0-9_]{0,58}[a-z0-9])?", method) or not name.isascii():
        raise ValueError(
            f"{name!r} cannot name a method; use up to 60 letters, digits and hyphens, "
            "starting with a letter, as in my-method"
        )
    modules = (f"optplug.{method}", f"optplug_{method}")
    taken = keyword.iskeyword(method) or method in dir(optplug)
    if taken or any(importlib.util.find_spec(module) for module in modules):
        raise ValueError(f"the name {method!r} is taken; choose another")
    return method
