import inspect
import io
import re
import subprocess
import sys
from contextlib import redirect_stderr

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import climvar
from climvar.cli import main
from climvar.cli.fit_command import fit as fit_command
from climvar.cli.terminal import command
from climvar.core import progress
from tests.pipeline import builders
from tests.pipeline.builders import blank_figures, grid, refusal, snapshot, start, wait_until

QUICK = ["--period", "month", "--no-difference", "--lam", 0.1, "--mu", 0, "--c", 1, "--pooling", "false"]


@pytest.fixture(scope="module")
def data_file(tmp_path_factory):
    file = tmp_path_factory.mktemp("data") / "data.nc"
    grid(names=("x", "y", "z")).to_netcdf(file)
    return file


@pytest.fixture(scope="module")
def fit_file(data_file):
    file = data_file.with_name("fit.nc")
    builders.climvar("fit", data_file, "--out", file, *QUICK)
    return file


def test_help_imports_nothing_heavy():
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "climvar", "fit", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "--radius-km" in result.stdout
    assert "typer" in imported
    assert not imported & {"numpy", "xarray", "matplotlib"}


def test_every_argument_of_the_library_is_a_flag_of_fit():
    functions = (
        climvar.open_data,
        climvar.sample_locations,
        climvar.prepare,
        climvar.spatial_graph,
        climvar.fit,
    )
    arguments = {
        name: value
        for function in functions
        for name, value in inspect.signature(function).parameters.items()
    }
    flags = inspect.signature(fit_command).parameters
    for name in arguments.keys() - {"paths", "data", "graph"}:
        assert str(flags[name].default) in ("None", str(arguments[name].default)), name


def test_fit_passes_its_flags_on_and_prints_the_links(data_file, tmp_path):
    flags = ["--variables", "x", "--variables", "y", "--region", -110, -87.5, 30, 40, "--years", "2002-2011"]
    flags += ["--count", 4, "--zones", "BSk,Cfa", "--seed", 2, "--detrend", "--neighbors", 1, "--lags", 2]
    flags += ["--months", "12,1,2,3,4,5", "--forbid", "y:x", "--no-refit", "--weights", "jaccard"]
    result = builders.climvar("fit", data_file, "--out", tmp_path / "fit.nc", *QUICK, *flags)

    data = climvar.open_data(
        data_file, variables=["x", "y"], region=(-110, -87.5, 30, 40), years=(2002, 2011)
    )
    sites = climvar.sample_locations(data, 4, zones=["BSk", "Cfa"], seed=2)
    expected = climvar.fit(
        climvar.prepare(sites, period="month", difference=False, detrend=True),
        climvar.spatial_graph(sites, neighbors=1, weights="jaccard"),
        **builders.QUICK | {"lags": 2, "months": [12, 1, 2, 3, 4, 5], "forbid": [("y", "x")], "refit": False},
    )
    pd.testing.assert_frame_equal(climvar.load(tmp_path / "fit.nc").links(), expected.links())
    effect = expected.links().set_index(["source", "target", "lag"]).effect["x", "y", 1]
    assert ["x", "y", "1", f"{effect:+.3f}"] in [line.split()[:4] for line in result.stdout.splitlines()]


def test_a_mask_comes_from_a_table(data_file, tmp_path):
    mask = np.eye(8, dtype=int) + np.eye(8, k=3, dtype=int)
    np.savetxt(tmp_path / "mask.csv", mask, delimiter=",")
    builders.climvar("fit", data_file, "--out", tmp_path / "fit.nc", "--mask", tmp_path / "mask.csv", *QUICK)
    np.testing.assert_array_equal(climvar.load(tmp_path / "fit.nc").graph.adjacency.toarray(), mask)


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (["absent.nc"], "absent.nc"),
        (["--variables", "x,why"], "why"),
        (["--zones", "Cfz"], "Cfz"),
        (["--years", "2001,2001", "--lags", 2], "step"),
        (["--years", "2001,2002,2003"], "--years: Expected the first and the last year"),
        (["--region", "1,2,3"], "--region: Give either"),
        (["--lags", "0"], "--lags: Expected a whole number from 1, or auto"),
        (["--period", "week"], "--period: Expected 'month'"),
        (["--forbid", "x"], "--forbid takes SOURCE:TARGET"),
        (["--select", "plev"], "--select takes DIMENSION=VALUE"),
        (["--radius-km", -1], "--radius-km: Expected"),
        (["--radius-km", 100, "--neighbors", 2], "Keep one"),
        (["--lasg", 2], "--lags"),
    ],
)
def test_fit_refuses_bad_input_and_writes_nothing(data_file, tmp_path, flags, expected):
    assert expected in refusal("fit", data_file, "--out", tmp_path / "new" / "fit.nc", *flags)
    assert list(tmp_path.iterdir()) == []


def test_fit_replaces_only_an_earlier_fit(data_file, fit_file):
    before = data_file.read_bytes()
    assert "is not a climvar fit" in refusal("fit", data_file, "--out", data_file, *QUICK)
    assert "is a folder" in refusal("fit", data_file, "--out", data_file.parent, *QUICK)
    assert "Cannot write to" in refusal("fit", data_file, "--out", data_file / "fit.nc", *QUICK)
    assert data_file.read_bytes() == before
    builders.climvar("fit", data_file, "--out", fit_file, *QUICK)


def test_inspect_says_what_was_read(tmp_path):
    data = grid()
    data["x"][:, 0, 0] = np.nan
    data["y"][2] = np.nan
    data.to_netcdf(tmp_path / "data.nc")
    text = builders.climvar("inspect", tmp_path / "data.nc").stdout
    rows = {line.split()[0]: line.split()[1:] for line in text.splitlines() if line}
    assert "2001-01 to 2012-12, 144 months" in text
    assert "2 latitudes x 4 longitudes" in text
    assert float(rows["x"][1]) == pytest.approx(np.nanmean(data.x), rel=1e-5)
    assert (rows["x"][0], rows["x"][4], rows["y"][4]) == ("K", "0", "8")
    assert "x: no data at 1 of 8 places" in text
    assert "y: no data in 2001-03" in text


def test_inspect_takes_the_flags_for_reading(tmp_path):
    levels = xr.concat([grid() * 0 + 1, grid() * 0 + 2], pd.Index([85000.0, 50000.0], name="plev"))
    levels.to_netcdf(tmp_path / "levels.nc")
    assert "50000" in refusal("inspect", tmp_path / "levels.nc")
    text = builders.climvar(
        "inspect", tmp_path / "levels.nc", "--select", "plev=50000", "--variables", "y"
    ).stdout
    assert [line.split()[2] for line in text.splitlines() if line.startswith(("x ", "y "))] == ["2"]


def test_plot_needs_no_display_and_no_map_data(fit_file, tmp_path, monkeypatch):
    (tmp_path / "matplotlibrc").write_text("backend: TkAgg\n")
    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path))
    with start("plot", fit_file, "--format", "PDF", "--pairs", "x:y", cwd=tmp_path) as process:
        printed, errors = process.communicate()
    assert process.returncode == 0, errors
    files = [tmp_path / line for line in printed.splitlines()]
    assert {file.name for file in files} == set(snapshot(tmp_path / "climvar-fit"))
    assert {"network_lag1.pdf", "edges_x_to_y_lag1.pdf", "locations.pdf"} < {file.name for file in files}
    assert all(file.read_bytes().startswith(b"%PDF") for file in files)


def test_plot_replaces_its_own_figures_but_not_the_users(fit_file, tmp_path, monkeypatch):
    monkeypatch.setattr("climvar.plot.gallery.figures", blank_figures)
    (tmp_path / "network.png").write_text("mine")
    for _ in range(2):
        builders.climvar("plot", fit_file, "--out", tmp_path, "--formats", "png,svg")
        assert set(snapshot(tmp_path)) == {"network.png", "network.new.png", "network.svg"}
    assert (tmp_path / "network.png").read_text() == "mine"


def test_plot_refuses_bad_input_and_writes_nothing(fit_file, data_file, tmp_path):
    damaged, out = tmp_path / "damaged.nc", tmp_path / "figures"
    damaged.write_bytes(fit_file.read_bytes()[:3000])
    assert "damaged.nc" in refusal("plot", damaged, "--out", out)
    assert "data.nc" in refusal("plot", data_file, "--out", out)
    assert "why" in refusal("plot", fit_file, "--out", out, "--pairs", "x:why")
    assert "'png', 'pdf' or 'svg'" in refusal("plot", fit_file, "--out", out, "--format", "bmp")
    assert not out.exists()


def test_fetch_lists_the_local_files():
    assert builders.climvar("fetch", "demo").stdout.strip().endswith("nasa_langley_1995_2000.nc")


def test_a_terminal_gets_a_progress_display_and_standard_output_stays_plain(data_file, monkeypatch, capsys):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setenv("TERM", "xterm")
    with redirect_stderr(Terminal()) as screen, pytest.raises(SystemExit, match="0"):
        main(["inspect", str(data_file)])
    printed = capsys.readouterr().out
    assert "Reading" in screen.getvalue()
    assert "\x1b[" in screen.getvalue()
    assert printed.startswith("Dates")
    assert "\x1b" not in printed


def test_without_a_terminal_slow_work_gets_plain_lines(monkeypatch, capsys):
    monkeypatch.setattr("climvar.cli.terminal._FIRST_LINE_SECONDS", 0.01)
    monkeypatch.setattr("climvar.cli.terminal._NEXT_LINE_SECONDS", 0.01)
    with command(), progress.task("Counting", 4) as advance:
        advance(1)
        wait_until(lambda: re.search(r"^[-\d]+ [:\d]+ Counting: 25%$", capsys.readouterr().err, re.MULTILINE))
