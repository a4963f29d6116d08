import subprocess
import sys
from importlib.metadata import entry_points

import pytest

from astro_whittle import __version__
from astro_whittle.cli.main import main


def test_the_installed_command_is_main():
    (command,) = entry_points(group="console_scripts", name="astro-whittle")
    assert command.load() is main


def test_version(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out == f"astro-whittle {__version__}\n"


@pytest.mark.parametrize("name", [[], ["fit"], ["search"], ["track"], ["demo"]])
def test_help_has_examples_and_imports_no_science(name):
    command = [sys.executable, "-X", "importtime", "-m", "astro_whittle", *name, "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert f"examples:\n  astro-whittle {''.join(name)}" in done.stdout
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "astro_whittle.cli.demo" in imported
    assert not imported & {"numpy", "astropy", "matplotlib", "numba", "stingray"}


@pytest.mark.parametrize(
    ("argv", "cause"),
    [
        ([], "COMMAND"),
        (["dmeo"], "invalid choice"),
        (["demo", "--seed", "-1"], "0 or more"),
        (["demo", "--seed", "1.5"], "whole number"),
        (["demo", "--real", "--seed", "0"], "not allowed"),
    ],
)
def test_wrong_usage_is_explained(argv, cause, capsys):
    assert main(argv) == 2
    assert cause in capsys.readouterr().err
