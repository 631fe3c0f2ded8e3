import geopandas
import numpy as np
import pytest
import shapely
import xarray as xr

from climvar import DataWarning, InputError, open_data
from tests.ingest.builders import DAYS, assert_values, grid, month_days, series, stations, write

NAN = np.nan


@pytest.fixture(params=[np.arange(0.0, 360, 10), np.arange(-180.0, 180, 10), np.arange(360.0, -1, -10)])
def globe(request, nc):
    """Each value is its longitude, from 0 to 350."""
    return grid(nc, request.param % 360, lon=request.param)


@pytest.mark.parametrize(
    ("west", "east", "expected"),
    [
        (-15, 15, [350, 0, 10]),
        (345, 15, [350, 0, 10]),
        (-100, -100, [260]),
        (255, 265, [260]),
        (165, -165, [180, 190, 170]),
        (170, 190, [180, 190, 170]),
        (-190, -170, [180, 190, 170]),
        (0, 360, np.arange(180, 540, 10) % 360),
        (-180, 180, np.arange(180, 540, 10) % 360),
    ],
)
def test_boxes_in_any_longitude_convention(globe, west, east, expected):
    data = open_data(globe, region=(west, east, -90, 90))
    assert_values(data.v, expected)
    assert_values(data.lon, (np.array(expected) + 180) % 360 - 180)


def test_swapped_west_and_east_are_pointed_out(nc):
    with pytest.warns(DataWarning, match="290° eastwards"):
        open_data(grid(nc, [1]), region=(-60, -130, 0, 50))


def test_latitude_from_north_to_south(nc):
    grid(nc, [1, 2, 3, 4], lat=[60.0, 50, 40, 30])
    data = open_data(nc, region={"west": 0, "east": 30, "south": 35, "north": 55})
    assert_values([data.lat, data.v.squeeze()], [[40, 50], [3, 2]])
    with pytest.raises(InputError, match="latitudes 30 to 60"):
        open_data(nc, region=(0, 30, 41, 49))


@pytest.mark.parametrize("form", ["shape", "frame", "projected", "file"])
def test_polygons(nc, tmp_path, form):
    triangle = shapely.Polygon([(-1, -1), (26, -1), (-1, 26)])
    frame = geopandas.GeoDataFrame(geometry=[triangle], crs=4326)
    frame.to_file(tmp_path / "r.geojson")
    region = {
        "shape": triangle,
        "frame": frame,
        "projected": frame.to_crs(3857),
        "file": tmp_path / "r.geojson",
    }
    data = open_data(grid(nc, np.arange(16), np.arange(4.0) * 10, np.arange(4.0) * 10), region=region[form])
    assert_values(data.v, [[0, 1, 2], [4, 5, NAN], [8, NAN, NAN]])


@pytest.mark.parametrize("crs", [4326, 3832])
def test_a_polygon_across_180_degrees(globe, crs):
    region = geopandas.GeoSeries([shapely.box(165, 0, 195, 20)], crs=4326).to_crs(crs)
    assert_values(open_data(globe, region=region).v, [180, 190, 170])


def test_a_polygon_round_the_pole(nc):
    cap = geopandas.GeoSeries([shapely.Point(0, 0).buffer(2e6)], crs=3413)
    data = open_data(grid(nc, np.ones(8), [60.0, 80], [0.0, 90, 180, 270]), region=cap)
    assert (data.lat.item(), data.v.count()) == (80, 4)


@pytest.mark.parametrize("shape", [shapely.Point(0, 0), shapely.box(0, 0, 5e5, 5e5)])
def test_unusable_polygons(nc, shape):
    with pytest.raises(InputError, match=r"no polygons|not in degrees"):
        open_data(grid(nc, [1]), region=shape)


def curvilinear(path, **coordinates):
    axes = {"time": ("time", [0.0], {"units": DAYS}), "y": ("y", [0.0, 1]), "x": ("x", [0.0, 1])}
    return write(path, axes | coordinates | {"tas": ("time y x", [[[1.0, 2], [3, 4]]])})


def test_two_dimensional_coordinates(nc):
    curvilinear(nc, lat=("y x", [[50, 50.2], [51, 51.2]]), lon=("x y", [[10, 10.3], [11, 11.3]]))
    data = open_data(nc)
    assert data.tas.dims == ("time", "location")
    assert_values(
        [data.lat, data.lon, data.tas[0]], [[50, 50.2, 51, 51.2], [10, 11, 10.3, 11.3], [1, 2, 3, 4]]
    )
    assert open_data(nc, region=(10.2, 10.5, 50.5, 52)).tas.item() == 3
    assert_values(open_data(nc, resolution=2).tas, 2.5)
    fine = open_data(nc, resolution=0.25).tas
    assert fine.notnull().all()
    assert fine.sel(lat=50.875, lon=10.375).item() == 3


def test_projected_axes_are_never_degrees(nc):
    with pytest.raises(InputError, match="no latitudes and longitudes"):
        open_data(curvilinear(nc))
    rotated = {"units": "degrees_north", "standard_name": "grid_latitude"}
    with pytest.raises(InputError, match="no latitudes and longitudes"):
        open_data(curvilinear(nc, y=("y", [0.0, 1], rotated)))


def test_a_regular_grid_with_two_dimensional_coordinates_is_a_grid(nc):
    data = open_data(
        curvilinear(nc, XLAT=("time y x", [[[6.0, 6], [5, 5]]]), XLONG=("time y x", [[[1.0, 2], [1, 2]]]))
    )
    assert_values(data.tas.transpose("time", "lat", "lon"), [3, 4, 1, 2])


def test_impossible_and_moving_positions(nc):
    with pytest.raises(InputError, match="swapped"):
        open_data(grid(nc, [1], lat=[120.0]))
    track = {"time": ("time", month_days(2), {"units": DAYS})} | dict.fromkeys(
        ("lat", "lon", "v"), ("time", [1.0, 2])
    )
    with pytest.raises(InputError, match="change with time"):
        open_data(write(nc, track))


def test_station_file(nc):
    with pytest.warns(DataWarning, match="no position: 1 of 3"):
        data = open_data(stations(nc, [[1, 2, 3]], [10, NAN, 30], [350, 0, 5], ["Ås", "x", "Oban"]))
    assert data.location.values.tolist() == ["Ås", "Oban"]
    assert_values([data.lon, data.s[0]], [[-10, 5], [1, 3]])


@pytest.mark.parametrize("form", ["contiguous", "indexed", "padded"])
def test_stations_with_times_of_their_own(nc, form):
    names = np.array([list("ab"), list("c ")], "S1")
    sites = {
        "lat": ("site", [1.0, 2], {"units": "degrees_north"}),
        "lon": ("site", [3.0, 4]),
        "station_name": ("site n", names),
    }
    time = {"units": DAYS, "_FillValue": -1.0}
    flat = {
        "time": ("obs", [0.0, 31, 59, 31, 59], time),
        "v": ("obs", np.int16([2, 4, 6, 8, 10]), {"scale_factor": 0.5}),
    }
    observations = {
        "contiguous": flat | {"row_size": ("site", [3, 2], {"sample_dimension": "obs"})},
        "indexed": flat | {"index": ("obs", [0, 0, 0, 1, 1], {"instance_dimension": "site"})},
        "padded": {
            "time": ("site obs", [[0.0, 31, 59], [31, 59, -1]], time),
            "v": ("site obs", [[1.0, 2, 3], [4, 5, 0]]),
        },
    }
    data = open_data(write(nc, sites | observations[form], featureType="timeSeries"))
    assert (list(data), data.location.values.tolist()) == (["v"], ["ab", "c"])
    assert_values(data.v, [[1, NAN], [2, 4], [3, 5]])


def test_a_series_without_position_is_readable_also_after_saving(nc, other):
    data = open_data(series(nc, [1, 2]), region=(0, 1, 0, 1), resolution=2.5)
    assert data.g.dims == ("time", "location")
    assert data.lat.isnull().all()
    data.to_netcdf(other)
    xr.testing.assert_identical(open_data(other), data)


def test_a_saved_sample_comes_back_whole(nc, other, tmp_path):
    data = open_data([stations(nc, [[1, 2], [3, 4]], [10, 20], [0, 5], ["a", "b"]), series(other, [7, 8])])
    data = data.assign_coords(zone=("location", ["Cfa", "BSk"])).expand_dims(member=["r1", "r2"])
    data["s"].attrs |= {"source": "cru_ts", "citation": "Harris et al."}
    data.to_netcdf(tmp_path / "saved.nc")
    xr.testing.assert_identical(open_data(tmp_path / "saved.nc"), data)


@pytest.mark.parametrize("lon", [100.0, -100.0])
def test_degrees_west(nc, lon):
    assert open_data(grid(nc, [1], extra={"lon": ("lon", [lon], {"units": "degrees_west"})})).lon == -100
