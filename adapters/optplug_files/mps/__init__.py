"""MPS and QPS files, in free and fixed form."""

from __future__ import annotations

import re
import warnings
from pathlib import Path

from optplug import Problem
from optplug_files.mps.fields import LAYOUTS
from optplug_files.mps.model import Model
from optplug_files.mps.sections import split_sections
from optplug_files.source import FileError, read_text


def read(path: Path) -> Problem:
    """Read the file in the first layout under which all of it makes sense."""
    text = read_text(path)
    sections = split_sections(text, path)
    failures = []
    for layout in LAYOUTS:
        model = Model(path, sections, layout)
        try:
            problem = model.problem()
        except FileError as error:
            failures.append((model.stage, error.line or 0, error.with_traceback(None)))
            continue
        if re.match(r"\*SENSE:Max", text) and "OBJSENSE" not in sections:  # as PuLP writes it
            cause = "'*SENSE:Maximize' is a comment, so this minimises; add 'OBJSENSE MAX'"
            model.doubts.append(FileError(path, 1, cause))
        for doubt in model.doubts:
            warnings.warn(str(doubt), stacklevel=4)
        return problem
    # The layout that went furthest is the one that the author meant.
    raise max(failures, key=lambda failure: failure[:2])[2]
