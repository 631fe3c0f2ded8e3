from collections import Counter
from importlib.resources import files

import geopandas
import numpy as np
import pytest
import xarray as xr
from shapely import Point, box

from climvar import DataWarning, InputError, prepare, restore, sample_locations

FIVE = ["Af", "Aw", "BWh", "BSk", "Cfa"]


@pytest.fixture(scope="module")
def demo():
    return xr.load_dataset(files("climvar") / "data" / "nasa_langley_1995_2000.nc")[["ozone", "cloudlow"]]


def grid(lat, lon):
    values = np.ones((4, len(lat), len(lon)))
    return xr.Dataset({"x": (("time", "lat", "lon"), values)}, {"lat": lat, "lon": lon})


def tally(sample):
    return Counter(sample.zone.values.tolist())


def test_a_draw_is_even_seeded_and_holds_the_cells_own_values(demo):
    sample = sample_locations(demo, 27, zones=FIVE, seed=3)
    assert tally(sample) == {"Af": 6, "Aw": 6, "BWh": 5, "BSk": 5, "Cfa": 5}
    assert sample.ozone.dims == ("time", "location")
    assert len(set(zip(sample.lat.values, sample.lon.values, strict=True))) == 27
    np.testing.assert_array_equal(sample.ozone, demo.ozone.sel(lat=sample.lat, lon=sample.lon))
    assert sample.identical(sample_locations(demo, 27, zones=[zone.upper() for zone in FIVE], seed=3))
    assert not sample.equals(sample_locations(demo, 27, zones=FIVE, seed=4))


def test_the_coarsened_map_agrees_with_its_source_on_the_demo_grid(demo):
    found = tally(sample_locations(demo))
    assert found.total() == 576
    for zone, cells in {"ocean": 372, "Aw": 46, "Af": 38, "Am": 33, "Cfa": 28, "BSk": 15, "BWh": 10}.items():
        assert found[zone] == pytest.approx(cells, rel=0.08, abs=3)


def test_a_small_zone_gives_what_it_has_and_the_others_make_up_the_count():
    data = grid([32, 33, 34], [-104.5, -90, -88, -86])
    with pytest.warns(DataWarning, match="BSk has 3, EF has none of the 4"):
        assert tally(sample_locations(data, 12, zones=["BSk", "EF", "Cfa"])) == {"BSk": 3, "Cfa": 9}
    with pytest.warns(DataWarning, match="Only 3 locations"):
        assert tally(sample_locations(data, 12, zones="BSk")) == {"BSk": 3}
    with pytest.warns(DataWarning, match="Only 12 locations"):
        assert tally(sample_locations(data, 99)).total() == 12
    with pytest.warns(DataWarning, match="none was drawn from BSk"):
        assert tally(sample_locations(data, 1, zones=["Cfa", "BSk"])) == {"Cfa": 1}


def test_empty_cells_are_never_drawn_and_sparse_ones_last():
    data = grid([34], [-92, -90, -88, -86, -84])
    data["y"] = data.x.copy(deep=True)
    data.x[:, 0, 0] = data.y[1:, 0, 1] = data.y[0, 0, 2] = np.nan
    with pytest.warns(DataWarning, match="1 of 5 locations.*: x"):
        assert sample_locations(data).lon.values.tolist() == [-90, -88, -86, -84]
    for seed in range(5):
        with pytest.warns(DataWarning, match="1 of 5 locations"):
            sample = sample_locations(data, 3, seed=seed)
        assert sample.lon.values.tolist() == [-88, -86, -84]


def test_a_coastal_cell_of_land_only_data_takes_the_zone_of_its_land():
    data = grid([28.75, 31.25], [-82.5, -80.0, -77.5])
    assert sample_locations(data).zone.values.tolist()[3:] == ["Cfa", "ocean", "ocean"]
    data.x[:, :, 2] = np.nan
    assert set(sample_locations(data).zone.values) == {"Cfa"}


def test_sites_keep_their_names_members_and_zones(demo):
    sites = sample_locations(demo, 4).assign_coords(location=list("abcd"), zone=("location", list("xxyy")))
    sample = sample_locations(sites.expand_dims(member=2), zones=["y"])
    assert sample.location.values.tolist() == ["c", "d"]
    assert sample.ozone.dims == ("member", "time", "location")


def test_a_prepared_grid_can_be_sampled_and_restored(demo):
    restored = restore(sample_locations(prepare(demo, period="month"), 5, zones=["Cfa"]))
    xr.testing.assert_allclose(restored, sample_locations(demo, 5, zones=["Cfa"]))


def test_zones_from_a_coarser_array():
    zone_map = xr.DataArray([[1.0, 2.0], [np.nan, 2.0]], {"lat": [0, 10], "lon": [170, 180]})
    sample = sample_locations(grid([1, 9], [-178, -150, 171]), zone_map=zone_map)
    assert sample.zone.values.tolist() == ["2", "none", "1", "2", "none", "none"]


def test_zones_from_polygons_in_a_file_or_another_projection(tmp_path):
    polygons = geopandas.GeoDataFrame(
        {"area": [1, 2], "Name": ["west", "pacific"]},
        geometry=[box(-10, 0, 0, 9), box(170, 0, 190, 9)],
        crs=4326,
    )
    polygons.to_file(tmp_path / "zones.gpkg")
    data = grid([5], [-175, -5, 20, 175])
    sample = sample_locations(data, zone_map=tmp_path / "zones.gpkg")
    assert sample.zone.values.tolist() == ["pacific", "west", "none", "pacific"]
    assert sample_locations(data, zones=["west"], zone_map=polygons[:1].to_crs(3857)).lon.values.tolist() == [
        -5
    ]


def test_overlapping_polygons_are_reported():
    polygons = geopandas.GeoDataFrame({"zone": ["a", "b"]}, geometry=[box(0, 0, 9, 9), box(4, 0, 20, 9)])
    with pytest.warns(DataWarning, match="more than one zone"):
        assert sample_locations(grid([5], [5, 15]), zone_map=polygons).zone.values.tolist() == ["a", "b"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"zones": ["Cfaa"]}, "Unknown zone 'Cfaa'. Did you mean 'Cfa'"),
        ({"zones": ["EF"]}, "No location with data lies in EF.*Cfa"),
        ({"zones": []}, "at least one"),
        ({"count": 0}, "count=0"),
        ({"seed": -1}, "seed=-1"),
        ({"zone_map": "absent.gpkg"}, "absent.gpkg"),
        ({"zone_map": xr.DataArray(["Af"])}, "lat and lon"),
        ({"zone_map": geopandas.GeoDataFrame(geometry=[Point(0, 0)])}, "no polygons"),
        ({"zone_map": geopandas.GeoDataFrame(geometry=[box(0, 0, 1, 1)])}, "column"),
        ({"zone_map": geopandas.GeoDataFrame(geometry=[box(0, 0, 1e6, 1e6)])}, "set_crs"),
    ],
)
def test_bad_requests_are_named(options, message):
    with pytest.raises(InputError, match=message):
        sample_locations(grid([34], [-88]), **options)


def test_a_variable_without_values_is_named():
    with pytest.raises(InputError, match="x has no values"):
        sample_locations(grid([34], [-88]) * np.nan)
