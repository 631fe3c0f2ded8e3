import numpy as np
import pyproj
import pytest

from climvar import InputError, open_data
from tests.ingest.builders import DAYS, assert_values, write

POLAR = {
    "grid_mapping_name": "polar_stereographic",
    "straight_vertical_longitude_from_pole": -45.0,
    "standard_parallel": 70.0,
    "latitude_of_projection_origin": 90.0,
}


def projected(path, mapping, x, y, units):
    variables = {
        "time": ("time", [0.0, 31], {"units": DAYS}),
        "x": ("x", np.array(x, float), {"units": units}),
        "y": ("y", np.array(y, float), {"units": units}),
        "crs": ("", 0, mapping),
        "v": ("time y x", np.resize([1.0, 2], (2, len(y), len(x))), {"grid_mapping": "crs"}),
    }
    return write(path, variables)


@pytest.mark.parametrize(
    "mapping", [POLAR, {"crs_wkt": pyproj.CRS(3413).to_wkt()}, {"epsg_code": "EPSG:3413"}]
)
@pytest.mark.parametrize(("units", "size"), [("km", 1000), ("meters", 1e6)])
def test_polar_stereographic(nc, mapping, units, size):
    data = open_data(projected(nc, mapping, [0, size], [-size], units))
    assert_values(data.lon, [-45, 0])
    on_a_sphere = 90 - 2 * np.degrees(np.arctan(1000 / 6395 / (1 + np.sin(np.radians(70)))))
    assert data.lat[0] == pytest.approx(on_a_sphere, abs=0.02)
    assert_values(data.v[0], [1, 2])


def test_a_false_origin_is_in_the_units_of_x(nc):
    data = open_data(projected(nc, POLAR | {"false_easting": 2000.0}, [2000, 3000], [-1000], "km"))
    assert_values(data.lon, [-45, 0])


def test_a_rotated_pole(nc):
    mapping = {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": 39.25,
        "grid_north_pole_longitude": -162.0,
    }
    data = open_data(projected(nc, mapping, [0, 1], [0, 2], "degrees"))
    assert_values(data.lat[[0, 2]], [50.75, 52.75])
    assert_values(data.lon[[0, 2]], [18, 18])


def test_an_unknown_projection(nc):
    with pytest.raises(InputError, match=r"map projection of 'v' in .*a\.nc"):
        open_data(projected(nc, {"grid_mapping_name": "flat"}, [0, 1], [0], "m"))


def test_positions_in_radians(nc):
    variables = {
        "time": ("time", [0.0, 31], {"units": DAYS}),
        "clat": ("cell", np.radians([10, 50]), {"units": "rad"}),
        "clon": ("cell", np.radians([20, 350]), {"units": "rad"}),
        "v": ("time cell", np.ones((2, 2))),
    }
    data = open_data(write(nc, variables))
    assert_values([data.lat, data.lon], [[10, 50], [20, -10]])
