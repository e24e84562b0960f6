"""MkDocs hook: fills each ``<!-- options: NAME -->`` with that method's table of options."""

from __future__ import annotations

import re
from typing import Any

import optplug


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Replace the markers on one page. The name ``common`` lists what every method takes."""
    return re.sub(r"<!-- options: (\w+) -->", lambda found: _table(found[1]), markdown)


def _table(name: str) -> str:
    common = optplug.Options.describe()
    specs = common if name == "common" else optplug.get_method(name).options.describe()
    lines = ["| Option | Default | Values | Meaning |", "|---|---|---|---|"]
    for spec in specs.values():
        if name == "common" or spec != common.get(spec.name):
            cells = f"`{spec.name}`", f"`{spec.default!r}`", spec.accepts, spec.help
            lines.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
    return "\n".join(lines)
