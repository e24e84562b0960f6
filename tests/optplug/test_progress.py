"""What ``disp=True`` prints."""

import io
import re
import sys

from scipy.optimize import rosen

import optplug
from optplug import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def solve(method, **options):
    return optplug.solve(optplug.Problem(rosen, [-1.2, 1.0], -5, 5), method, disp=True, **options)


def test_a_local_method_prints_a_line_an_iteration(capsys):
    result = solve("mscg")
    lines = capsys.readouterr().out.splitlines()
    assert "gradient" in "".join(lines[:4]) and result.message in lines
    assert sum(line.split()[0].isdigit() for line in lines) == result.nit + 1


def test_a_global_search_prints_a_few_lines_with_the_time_left(capsys):
    result = solve("ipo", seed=0, maxfev=2000)
    lines = capsys.readouterr().out.splitlines()
    shares = [int(share) for share in re.findall(r"(\d+)%", "\n".join(lines))]
    assert "time left" in lines[1] and 10 < len(shares) <= 21 < result.nit
    assert shares == sorted(shares) and shares[-1] > 90


def test_a_terminal_gets_a_bar_with_the_best_value(monkeypatch):
    monkeypatch.setattr(sys, "stdout", screen := Terminal())
    monkeypatch.setenv("COLUMNS", "100")
    result = solve("ipo", seed=0, maxfev=600)
    assert re.search(
        rf"100%  best {re.escape(f'{result.fun:.9e}')} .* 0:00:00 left", screen.getvalue()
    )


def test_the_time_left_counts_only_this_runs_share(monkeypatch):
    monkeypatch.setattr(progress.time, "monotonic", lambda: 0.0)
    pace = progress._Pace(0.5)
    assert pace.time_left() == "?"
    monkeypatch.setattr(progress.time, "monotonic", lambda: 60.0)
    pace.share = 0.6
    assert pace.time_left() == "0:04:00"
