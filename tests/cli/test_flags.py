"""Flags are light to import, and a new field of `FitSettings` becomes a flag and a key with no other edit."""

import subprocess
import sys

import pytest

from tests.pipeline.builders import MONTHLY, Project, start


def test_help_imports_nothing_heavy():
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "climvar", "fit", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "--radius-km" in result.stdout
    assert "--pooling" in result.stdout
    assert "typer" in imported
    assert not imported & {"numpy", "xarray", "matplotlib"}


def with_new_settings(*arguments):
    """All that the command prints, on one line."""
    with start(*arguments, module="tests.cli.new_settings") as process:
        return " ".join("".join(process.communicate()).split())


def test_a_new_setting_is_in_the_help():
    text = with_new_settings("fit", "--help")
    assert "--new-names A,B Some names." in text
    assert "--new-share SHARE A share. [default: 0.25]" in text


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (["--new-names", "x,y", "--new-names", "z", "--new-share", 0.1], '[["x", "y", "z"], 0.1]'),
        (["--new-share", 1], "--new-share: Expected less than 1, but found 1.0."),
    ],
)
def test_a_new_flag_is_checked_and_reaches_fit(data_file, tmp_path, flags, expected):
    assert f"Error: {expected}" in with_new_settings("fit", data_file, "--out", tmp_path / "fit.nc", *flags)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"New names": "x"}, 'Error: [["x"], 0.25]'),
        ({"new_share": 0}, "(analyses.main.fit.new_share): Expected greater than 0, but found '0'."),
    ],
)
def test_a_new_key_is_checked_and_reaches_fit(tmp_path, keys, expected):
    project = Project(tmp_path, analyses={"main": {"prepare": MONTHLY, "fit": keys}})
    assert expected in with_new_settings(*project.arguments())
