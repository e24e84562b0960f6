"""One solve of a Pyomo model, as both of Pyomo's interfaces need it."""

from __future__ import annotations

import contextlib
import datetime
import io
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TextIO

from pyomo.common.timing import HierarchicalTimer
from pyomo.core.staleflag import StaleFlagManager

from optplug import Result
from optplug.ipopt_names import interpret
from optplug_pyomo.translation import Translation, translate


@dataclass
class Settings:
    """What a call asks for. `streams` get the log as it is written."""

    method: str
    options: Mapping[str, Any]
    time_limit: float | None = None
    streams: Sequence[TextIO] = ()
    warm: bool = False
    timer: Any = field(default_factory=HierarchicalTimer)


@dataclass
class Run:
    """What came of a call."""

    translation: Translation
    result: Result
    log: str
    started: datetime.datetime
    seconds: float


class _Log(io.StringIO):
    """Keeps what is written, and passes it on."""

    def __init__(self, streams: Sequence[TextIO]) -> None:
        super().__init__()
        self._streams = streams

    def write(self, text: str) -> int:
        for stream in self._streams:
            stream.write(text)
            stream.flush()
        return super().write(text)


@contextlib.contextmanager
def _timed(timer: Any, name: str) -> Iterator[None]:
    timer.start(name)
    try:
        yield
    finally:
        timer.stop(name)


def run(model: Any, settings: Settings) -> Run:
    """Translate and solve `model`, whose values stay as they are."""
    started, clock = datetime.datetime.now(datetime.timezone.utc), time.perf_counter()
    request = interpret(settings.options, settings.method)
    options, streams = request.options, list(settings.streams)
    specs = request.method.options.describe()
    if settings.time_limit is not None:
        limits = (settings.time_limit, options.get("time_limit", settings.time_limit))
        options["time_limit"] = min(map(specs["time_limit"].convert, limits))
    if specs["disp"].convert(options.get("disp")) and sys.stdout not in streams:
        streams.append(sys.stdout)
    options["disp"] = shown = bool(streams) and not request.quiet
    warm = settings.warm if request.warm is None else request.warm
    with _timed(settings.timer, "translate"):
        translation = translate(model, warm=warm, scaled=request.scaled)
    StaleFlagManager.mark_all_as_stale()
    log = _Log(streams)
    log.write(request.note)
    redirection: Any = contextlib.redirect_stdout(log) if shown else contextlib.nullcontext()
    with _timed(settings.timer, "solve"), redirection:
        result = translation.model.solve(request.method, **options)
    if result.message not in log.getvalue():
        log.write(f"optplug {result.method}: {result.message}\n")
    return Run(translation, result, log.getvalue(), started, time.perf_counter() - clock)
