"""Where links act: patterns planted in link-free copies of real data, and maps whose answers are known."""

import numpy as np
import xarray as xr

import climvar
from benchmarks.common import header, row
from benchmarks.records import nearest, path_of, record, window
from benchmarks.worlds import OwnPast

RUNS = 200
# West, east, south and north.
REGIONS = {
    "Florida": (-87.5, -80, 24, 30.9),
    "Gulf coast": (-98, -87.5, 26, 32),
    "Ohio valley": (-89, -81, 36.5, 41),
}


def planted() -> None:
    panel = climvar.anomalies(window(record("divisions"), 1957, 30).isel(location=slice(None, None, 3)))
    world, graph, lat, lon = OwnPast(panel), nearest(panel), panel["lat"].values, panel["lon"].values
    east = lon > np.median(lon)
    north = lat > np.where(east, np.median(lat[east]), np.median(lat[~east]))
    quarters = {
        "north-west": north & ~east,
        "north-east": north & east,
        "south-west": ~north & ~east,
        "south-east": ~north & east,
    }
    patterns = {
        "0.1 everywhere": np.full(len(lon), 0.1),
        **{f"0.2 in the {name} quarter": 0.2 * inside for name, inside in quarters.items()},
        "+0.1 in the east, −0.1 in the west": np.where(east, 0.1, -0.1),
    }
    header("planted, temperature to precipitation", "found", "other links found")
    for name, pattern in patterns.items():
        tables = [
            climvar.find_links(world.copy(np.random.default_rng(seed), pattern), graph)
            for seed in range(RUNS)
        ]
        found = np.array([table["q_value"] <= 0.05 for table in tables])
        is_planted = (tables[0]["source"] == "temperature") & (tables[0]["target"] == "precipitation")
        cross = tables[0]["source"] != tables[0]["target"]
        row(name, f"{found[:, is_planted].mean():.0%}", f"{found[:, cross & ~is_planted].mean():.1%}")


def describe(name: str, fit: climvar.Fit, source: str, target: str) -> xr.Dataset:
    where = fit.effects(source, target)
    marked = where["effect"].values[where["q_value"].values <= 0.1]
    q_value = fit.links().set_index(["source", "target"]).loc[(source, target), "q_value"]
    row(name, f"{q_value:.1g}", where.sizes["location"], int((marked > 0).sum()), int((marked < 0).sum()))
    return where


def known_maps() -> None:
    header("map", "the link's q", "locations", "positive at q ≤ 0.1", "negative")
    rivers = climvar.anomalies(record("rivers"))
    fit = climvar.fit(rivers, nearest(rivers))
    describe("rain to flow", fit, "precipitation", "streamflow")
    describe("heat to flow", fit, "tmax", "streamflow")
    describe("flow to rain", fit, "streamflow", "precipitation")
    divisions = window(record("divisions"), 1951, 66)
    panel = climvar.anomalies(divisions)
    describe(
        "soil to summer temperature",
        climvar.fit(panel, nearest(panel), months=[6, 7, 8]),
        "soil_moisture",
        "temperature",
    )
    index = (
        climvar.open_data(path_of("us_divisions/nina34.data"))["nina34"]
        .reset_coords(drop=True)
        .squeeze(drop=True)
    )
    panel = climvar.anomalies(divisions.assign(nina34=index.sel(time=divisions["time"])))
    fit = climvar.fit(panel, nearest(panel), months=[1, 2, 3], drivers=["nina34"])
    where = describe("Niño 3.4 to January-to-March rain", fit, "nina34", "precipitation")
    print()
    header("Niño 3.4 to rain in", "mean effect", where["physical_effect"].units, "divisions", "at q ≤ 0.1")
    for name, (west, east, south, north) in REGIONS.items():
        lon = (where["lon"] + 180) % 360 - 180
        inside = where.isel(
            location=((west < lon) & (lon < east) & (south < where["lat"]) & (where["lat"] < north)).values
        )
        means = (f"{float(inside[name].mean()):+.2f}" for name in ("effect", "physical_effect"))
        row(name, *means, inside.sizes["location"], int((inside["q_value"] <= 0.1).sum()))


def main() -> None:
    planted()
    print()
    known_maps()
