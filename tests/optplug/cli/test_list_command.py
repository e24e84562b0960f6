"""Plugins as they are really found: distributions with their metadata, in a new process."""

import json
import os
import subprocess
import sys

import pytest

from optplug.cli import main

WORKING = """
import optplug

def iterate(problem, options):
    "From {origin}."
    yield optplug.State(problem.evaluate(problem.x0))

@optplug.hookimpl
def optplug_methods():
    return [optplug.Method("{name}", iterate, handles={{"bounds"}}, derivatives=0)]
"""
PLUGINS = {
    "first": ("twin", WORKING.format(name="twin", origin="first")),
    "second": ("twin", WORKING.format(name="twin", origin="second")),
    "usurper": ("mscg", WORKING.format(name="mscg", origin="usurper")),
    "broken": ("broken", "import a_missing_library"),
    "future": ("future", "optplug_hook_version = 99" + WORKING.format(name="future", origin="")),
    "typo": ("typo", WORKING.format(name="typo", origin="").replace("_methods", "_method")),
}
SCRIPT = """
import optplug, optplug.cli
assert optplug.cli.main(["list", "--json"]) == 0
assert optplug.minimize(lambda x: x @ x, [1.0], method="scipy_bfgs").success
"""


@pytest.fixture(scope="module")
def listing(tmp_path_factory):
    site = tmp_path_factory.mktemp("site")
    for name, (entry, source) in PLUGINS.items():
        (site / f"plugin_{name}.py").write_text(source)
        record = site / f"{name}_dist-1.0.dist-info"
        record.mkdir()
        (record / "METADATA").write_text(
            f"Metadata-Version: 2.1\nName: {name}-dist\nVersion: 1.0\n"
        )
        (record / "entry_points.txt").write_text(f"[optplug]\n{entry} = plugin_{name}\n")
    path = os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")]))
    out = subprocess.check_output(
        [sys.executable, "-c", SCRIPT], env=os.environ | {"PYTHONPATH": path}
    )
    found = json.loads(out)
    return {method["name"]: method for method in found["methods"]}, found["left_out"]


def message_about(listing, name):
    (message,) = [m for m in listing[1] if f"plugin_{name} ({name}-dist) is left out" in m]
    return message


def test_a_method_is_listed_with_its_origin_and_what_it_handles(listing):
    twin = listing[0]["twin"]
    assert (twin["origin"], twin["handles"]) == ("plugin_first (first-dist)", ["bounds"])


def test_of_two_plugins_with_one_name_both_are_named(listing):
    message = message_about(listing, "second")
    assert "'twin'" in message
    assert "plugin_first (first-dist) is used" in message


def test_a_plugin_cannot_take_the_name_of_a_built_in_method(listing):
    assert listing[0]["mscg"]["origin"] == "optplug_mscg (optplug)"
    assert "rename or uninstall" in message_about(listing, "usurper")


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("broken", "No module named 'a_missing_library'"),
        ("future", "needs hook version 99, and this optplug has version 1; upgrade optplug"),
        ("typo", "unknown hook 'optplug_method'"),
    ],
)
def test_a_plugin_that_cannot_load_is_left_out_with_the_cause(listing, name, cause):
    assert name not in listing[0]
    assert cause in message_about(listing, name)


def test_the_table_has_a_line_for_each_method(capsys):
    assert main(["list"]) == 0
    (line,) = [line for line in capsys.readouterr().out.splitlines() if line.startswith("neural ")]
    assert "bounds, linear, nonlinear" in line
    assert "optplug_neural (optplug)" in line
