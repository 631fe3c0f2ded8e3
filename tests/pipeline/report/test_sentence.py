"""From an effect map to its sentence."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from climvar.pipeline.findings import FitSummary, Link
from climvar.pipeline.report.sentence import link_sentence
from climvar.pipeline.run.whereabouts import summarize_map

LAT, LON = np.arange(30.0, 40), np.arange(-100.0, -90)


def effects(effect, marked, lon=LON, units=("degC", "mm"), stderr=1e-6):
    values = {"physical_effect": effect, "q_value": np.where(marked, 0.1, 0.11)}
    values |= {"physical_stderr": stderr, "stderr": stderr / 7}
    return xr.Dataset(
        {name: (("lat", "lon"), np.broadcast_to(array, (10, 10))) for name, array in values.items()},
        {"lat": LAT, "lon": lon},
        dict(zip(("source_units", "target_units"), units, strict=True)),
    )


def sentence(effects, spread=1.0, lag=1, **fields):
    link = Link(source="sst", target="rain", lag=lag, effect=1e-4, where=summarize_map(effects, spread))
    return link_sentence(link, FitSummary.model_construct(**{"step": "month", "differenced": False} | fields))


def block(rows, columns):
    inside = np.zeros((10, 10), bool)
    inside[rows, columns] = True
    return inside


def test_both_signs_are_told_with_the_size_and_place_of_each():
    south, north_east = block(slice(3), slice(10)), block(slice(8, 10), slice(8, 10))
    assert sentence(effects(np.select([south, north_east], [12.3, -4.0], 99), south | north_east)) == (
        "When sst is 1 °C higher, rain 1 month later is typically 12 mm higher at 30 of 100 locations, mostly in "
        "the south (30–32°N, 100–91°W), and 4 mm lower at 4, mostly in the north-east (38–39°N, 92–91°W)."
    )


def test_luck_inflates_no_size_and_makes_no_second_sign():
    effect = 1.0 + stats.norm.ppf(np.linspace(0.01, 0.99, 100)).reshape(10, 10)  # 1 everywhere, with noise
    said = summarize_map(effects(effect, (effect > 2) | (effect == effect.min()), stderr=1.0), 1.0)
    assert said.higher.typical == pytest.approx(1.0, abs=0.15)
    assert said.lower is None


def test_differenced_data_is_worded_as_changes():
    assert sentence(effects(-2.0, True), lag=2, step="quarter", differenced=True) == (
        "When the change in sst from one quarter to the next is 1 °C higher, the change in rain 2 quarters later "
        "is typically 2 mm lower at all 100 locations."
    )


def test_with_no_location_marked_none_is_claimed():
    assert sentence(effects(np.linspace(-2, 4, 100).reshape(10, 10), False)) == (
        "The past of sst helps to predict rain 1 month later, but no single location is marked: when sst is 1 °C "
        "higher, the middle half of the local estimates runs from −0.5 to +2.5 mm."
    )


def test_one_marked_location_is_named_and_cells_without_data_are_not_counted():
    effect = np.where(block(0, slice(10)), np.nan, 0.5)
    assert sentence(effects(effect, block(4, 2))).endswith(
        "is 0.5 mm higher at 1 of 90 locations (34°N 98°W)."
    )


def test_a_map_with_no_estimate_says_so():
    assert "no location has enough data" in sentence(effects(np.nan, False))


def test_the_rise_suits_the_sources_spread_and_the_effect_follows_it():
    pascals = effects(0.002, True, units=("Pa", "%"))
    assert "is 100 Pa higher, rain 1 month later is typically 0.2 percentage points" in sentence(pascals, 400)


@pytest.mark.parametrize("lon", [np.arange(172.0, 192, 2), (np.arange(172.0, 192, 2) + 180) % 360 - 180])
def test_east_and_west_hold_across_the_date_line(lon):
    assert "mostly in the east (30–39°N, 174–170°W)" in sentence(
        effects(1.0, block(slice(10), slice(7, 10)), lon)
    )


@pytest.mark.parametrize("seed", range(20))
def test_most_marked_locations_lie_where_they_are_said_to(seed):
    rng = np.random.default_rng(seed)
    lat, lon = np.meshgrid(LAT, LON, indexing="ij")
    distance = np.hypot(lat - rng.choice(LAT), lon - rng.choice(LON)) + rng.normal(0, 2, lat.shape)
    marked = distance <= np.sort(distance, None)[rng.integers(1, 60)]
    said = summarize_map(effects(1.0, marked), 1.0).higher
    in_box = (said.south <= lat) & (lat <= said.north) & (said.west <= lon) & (lon <= said.east)
    halves = {"south": lat < 35, "north": lat >= 35, "west": lon < -95, "east": lon >= -95}
    assert in_box[marked].mean() > 0.5
    for half in said.side.split("-") if said.side else []:
        assert halves[half][marked].mean() >= 0.75
