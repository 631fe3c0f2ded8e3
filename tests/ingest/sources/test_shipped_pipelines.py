"""The shipped pipelines, unchanged, from an empty cache to their reports."""

import json

import pytest

import climvar
from climvar.cli import main
from tests.ingest.sources.fake_providers import CRU_UNITS, LOGIN_PAGE
from tests.pipeline.builders import blank_figures

ZONES = ["Dfb", "Dfa", "BSk", "Cfa", "BWk"]


def run(pipeline, out):
    with pytest.raises(SystemExit) as ended:
        main(["run", pipeline, "--out", str(out)])
    return ended.value.code


def parts(out, kind):
    return [part for part in json.loads((out / "run.json").read_text())["parts"] if part["kind"] == kind]


def strongest_link(out, part):
    [path] = (out / part["folder"]).glob("*.nc")
    best = climvar.load(path).links().query("q_value <= 0.05").nlargest(1, "effect").iloc[0]
    return best.source, best.target, best.lag


def test_north_america_finds_the_planted_link_and_runs_again_offline(providers, tmp_path):
    out = tmp_path / "out"
    providers.fail("2001.2010.pre", 500, times=1)
    assert run("north_america", out) == 0

    [sample] = (part["sample"] for part in parts(out, "sample"))
    patterns = {variable["name"]: variable["spatial_pattern"] for variable in sample["variables"]}
    assert patterns == dict.fromkeys([*CRU_UNITS, "aer"]) | {"co2": "zonal", "ch4": "zonal", "n2o": "none"}
    assert (sample["first_month"], sample["last_month"]) == ("2001-01", "2010-12")
    assert sample["zones"] == dict.fromkeys(ZONES, 5)

    fits = {(part["analysis"], part["lags"], part["zone"]): part for part in parts(out, "fit")}
    models = [("anomalies", 1), ("gases_as_drivers", 1), ("published", 1), ("published", 2)]
    assert fits.keys() == {(*model, zone) for model in models for zone in [None, *ZONES]}
    assert fits["published", 1, None]["fit"]["steps"] == 39
    assert strongest_link(out, fits["anomalies", 1, None]) == ("pet", "cld", 1)
    assert strongest_link(out, fits["gases_as_drivers", 1, None]) == ("pet", "cld", 1)
    links = climvar.load(out / fits["gases_as_drivers", 1, None]["folder"] / "fit.nc").links()
    assert set(links["source"]) - set(links["target"]) == {"co2", "ch4", "n2o"}

    maps = [
        figure
        for part in parts(out, "figures")
        if (part["analysis"], part["lags"]) == ("published", 2)
        for figure in part["figures"]
        if figure["kind"] == "edge_map"
    ]
    assert len(maps) == 4 * 2
    report = (out / "report.html").read_text()
    for words in ("10.1038/s41597-020-0453-3", "10.5067/FH9A0MLJPC7N", "global monthly mean N2O is used"):
        assert words in report

    providers.go_offline()
    assert run("north_america", out) == 0
    assert {part["status"] for part in parts(out, "fit")} == {"reused"}


def test_a_login_page_stops_the_run_with_one_message(providers, tmp_path, capsys, cached):
    providers.fail("MERRA2", LOGIN_PAGE)
    assert run("north_america", tmp_path / "out") == 2
    assert "login form" in capsys.readouterr().err
    assert cached() == []
    assert not (tmp_path / "out" / "report.html").exists()


def test_reanalysis_finds_the_planted_links_on_every_region_s_whole_grid(tmp_path, monkeypatch):
    monkeypatch.setattr("climvar.plot.gallery.figures", blank_figures)
    out = tmp_path / "out"
    assert run("reanalysis", out) == 0
    samples = [part["sample"] for part in parts(out, "sample")]
    assert {(sample["first_month"], sample["last_month"]) for sample in samples} == {("1996-01", "2025-12")}
    links = [strongest_link(out, part) for part in parts(out, "fit")]
    assert links == [("air_2m", "shum", 1)] * len(samples)
    assert len(samples) > 1
    for part in parts(out, "fit"):
        where = climvar.load(out / part["folder"] / "fit.nc").effects("nina34", "prate")
        assert where["physical_effect"].dims == ("lat", "lon")
        assert float(where["physical_effect"].mean()) == pytest.approx(0.4, abs=0.05)
        assert where.attrs["source_units"] == "degC"
