import importlib.util
import site
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from optplug.cli import main

USE = """
import contextlib, io, json, sys
import pyomo.environ as pyo
import pytest
import optplug.cli, optplug.pyomo, optplug_my_method

assert optplug_my_method.__file__.startswith(sys.prefix)
# The package's own tests: the conformance kit, and SciPy's minimize.
assert pytest.main(["-q", "-p", "no:cacheprovider", "my-method/tests"]) == 0

m = pyo.ConcreteModel()
m.x, m.y = pyo.Var(initialize=0), pyo.Var(initialize=0)
m.cost = pyo.Objective(expr=(m.x - 2) ** 2 + (m.y - 4) ** 2)
m.limit = pyo.Constraint(expr=m.x + m.y <= 4)
m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
pyo.assert_optimal_termination(pyo.SolverFactory("optplug.my_method").solve(m))
assert [m.x.value, m.y.value, m.dual[m.limit]] == pytest.approx([1, 3, -2], abs=1e-5)

with contextlib.redirect_stdout(io.StringIO()) as out:
    code = optplug.cli.main("solve square.qps --method my_method --shrink 0.3 --json".split())
assert code == 0 and json.loads(out.getvalue())["x"] == pytest.approx([3], abs=1e-5)
"""
SQUARE = "ROWS\n N c\nCOLUMNS\n x c -6\nQUADOBJ\n x x 2\nENDATA\n"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_package_builds_installs_and_solves_through_every_front_end(tmp_path, monkeypatch):
    if not all(map(importlib.util.find_spec, ["pip", "setuptools"])):
        pytest.skip("building the package needs pip and setuptools")
    assert main(["new", "my-method"]) == 0
    # A fresh environment that borrows this one's libraries, so that nothing is downloaded.
    home = tmp_path / "env"
    venv.create(home, symlinks=sys.platform != "win32")
    scheme = "nt" if sys.platform == "win32" else "posix_prefix"
    places = sysconfig.get_paths(scheme, vars={"base": home, "platbase": home})
    borrowed = "".join(f"import site; site.addsitedir({p!r})\n" for p in site.getsitepackages())
    Path(places["purelib"], "borrowed.pth").write_text(borrowed)
    python = str(Path(places["scripts"], "python"))
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]
    subprocess.run([python, "-m", "pip", "install", "-q", *offline, "./my-method"], check=True)
    Path("square.qps").write_text(SQUARE)
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    subprocess.run([python, "-c", USE], check=True)


@pytest.mark.parametrize("name", ["../up", "2fast", "a b", "a'b", "end-", "é", "", "x" * 61])
def test_a_name_that_python_cannot_spell_is_refused(name, tmp_path, capsys):
    assert main(["new", name]) == 2
    assert "cannot name a method" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["mscg", "minimize", "lambda", "files", "plots", "optplug-scipy"])
def test_a_name_that_is_in_use_is_refused(name, capsys):
    assert main(["new", name]) == 2
    assert "is taken" in capsys.readouterr().err


def test_an_existing_folder_is_left_alone(tmp_path, capsys):
    (tmp_path / "mine").mkdir()
    assert main(["new", "mine"]) == 2
    assert "already exists" in capsys.readouterr().err
    assert [path.name for path in tmp_path.rglob("*")] == ["mine"]
