import netCDF4
import pytest
import xarray as xr

from climvar import DataWarning, InputError, open_data
from tests.ingest.builders import assert_values, grid


def test_a_subgroup_inherits_its_coordinates(nc, other):
    xr.load_dataset(grid(nc, [1, 2])).to_netcdf(other, group="Grid")
    with netCDF4.Dataset(other, "a") as file:
        file.createVariable("Grid/Intermediate/w", "f4", ("time", "lat", "lon"))[:] = [[[3]], [[4]]]
    assert_values(open_data(other).to_array(), [1, 2, 3, 4])
    assert list(open_data(other, select={"group": "Grid/Intermediate"})) == ["w"]


def test_groups_that_clash_need_a_choice(nc, other):
    xr.load_dataset(grid(nc, [1, 2])).to_netcdf(other, group="day")
    xr.load_dataset(grid(nc, [3, 4])).to_netcdf(other, group="night", mode="a")
    with pytest.raises(InputError, match=r"/day, /night.*select="):
        open_data(other)
    assert_values(open_data(other, select={"group": "night"}).v, [3, 4])


def test_a_subgroup_that_clashes_is_named(nc, other):
    xr.load_dataset(grid(nc, [3, 4, 5])).to_netcdf(grid(other, [1, 2]), group="raw", mode="a")
    with pytest.warns(DataWarning, match="/raw"):
        assert_values(open_data(other).v, [1, 2])
    assert_values(open_data(other, select={"group": "raw"}).v, [3, 4, 5])
