"""Readers and writers of problem files. Each is imported when a file of its kind is read."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import optplug

__all__: list[str] = []

_MODULES = {".mps": "mps", ".qps": "mps", ".nl": "nl"}


@optplug.hookimpl
def optplug_readers() -> dict[str, Callable[[Path], optplug.Problem]]:
    """Return the readers of MPS, QPS and AMPL files."""
    return {suffix: partial(_read, module) for suffix, module in _MODULES.items()}


@optplug.hookimpl
def optplug_answer_nl(path: Path, method: Any, options: Any) -> Any:
    """Solve an AMPL file, write the ``.sol`` file beside it, and return the result."""
    return importlib.import_module("optplug_files.nl").answer(path, method, options)


def _read(module: str, path: Path) -> optplug.Problem:
    with np.errstate(over="ignore"):  # sums of huge entries; a reader names those that matter
        problem: optplug.Problem = importlib.import_module(f"optplug_files.{module}").read(path)
    return problem
