"""The record of one run, and the JSON-lines file that holds many."""

from __future__ import annotations

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from pathlib import Path

VERSION = 1
OPENING = b'{"version": '
TYPES = {
    **dict.fromkeys(("suite", "case", "solver", "status", "message"), (str,)),
    **dict.fromkeys(("solved", "claimed"), (bool,)),
    "time_limit": (int, float),
    "measures": (dict,),
}


@dataclass(frozen=True)
class Record:
    """One solver's outcome on one case.

    `solved` is the suite's verdict and `claimed` the solver's. `status` is ``finished``, ``limit``
    (time or evaluations), ``error`` (an exception) or ``crashed``. `measures` are finite numbers.
    """

    suite: str
    case: str
    solver: str
    time_limit: float
    status: str
    solved: bool = False
    claimed: bool = False
    message: str = ""
    measures: dict[str, float] = field(default_factory=dict)

    @property
    def false_success(self) -> bool:
        return self.claimed and not self.solved


def read_records(path: str | Path) -> list[Record]:
    """The records in a file. Of those for one suite, case and solver, the last counts."""
    latest = {}
    for number, line in enumerate(_whole_lines(Path(path).read_bytes()).splitlines(), 1):
        if line.strip():
            try:
                record = _parse(line)
            except ValueError as error:
                raise ValueError(f"{path}, line {number}: {error}") from None
            latest[record.suite, record.case, record.solver] = record
    return list(latest.values())


def append_records(path: Path, records: Iterable[Record]) -> None:
    """Add records to a file, in place of any line that an interruption cut short."""
    lines = [json.dumps({"version": VERSION, **asdict(record)}) + "\n" for record in records]
    with path.open("a+b") as file:
        if file.seek(0, 2):
            file.seek(-1, 2)
            if file.read() != b"\n":
                file.seek(0)
                kept = _whole_lines(file.read())
                file.truncate(len(kept))
                file.write(b"\n" if kept and not kept.endswith(b"\n") else b"")
        file.write("".join(lines).encode())


def _whole_lines(content: bytes) -> bytes:
    tail = content[content.rfind(b"\n") + 1 :]
    if tail and OPENING.startswith(tail[: len(OPENING)]):
        try:
            json.loads(tail)
        except ValueError:
            return content[: -len(tail)]
    return content


def _parse(line: bytes) -> Record:
    try:
        fields = json.loads(line.decode("utf-8-sig"))
    except ValueError:
        fields = None
    if not isinstance(fields, dict) or "version" not in fields:
        raise ValueError("not a benchmark record (UTF-8 JSON). Mend the line or use another file.")
    if fields["version"] != VERSION:
        raise ValueError(
            f"the record has version {fields['version']!r}, and this optplug reads version "
            f"{VERSION}. Upgrade optplug or use another file."
        )
    for name, types in TYPES.items():
        if not isinstance(fields.get(name), types):
            raise ValueError(f"the field {name!r} is missing or has the wrong type.")
    for name, value in fields["measures"].items():
        if not isinstance(value, int | float):
            raise ValueError(f"the measure {name!r} is not a number.")
    return Record(**{name: fields[name] for name in TYPES})
