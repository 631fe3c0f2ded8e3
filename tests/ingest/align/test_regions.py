import geopandas
import numpy as np
import pytest
import shapely

from climvar import DataWarning, InputError, open_data
from tests.ingest.builders import assert_values, grid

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
