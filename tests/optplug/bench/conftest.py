import pytest

from optplug.cli import main


@pytest.fixture
def bench(capsys):
    """Runs `optplug bench`, and returns its exit code and all that it printed."""

    def run(*words):
        code = main(["bench", *map(str, words)])
        printed = capsys.readouterr()
        return code, printed.out + printed.err

    return run
