import numpy as np
import pytest
import xarray as xr

from climvar import DataWarning, open_data
from tests.ingest.builders import assert_values, grid

NAN = np.nan


@pytest.mark.parametrize(
    "values",
    [
        *(
            np.float32([1, code, 3])
            for code in (9.969209968386869e36, -999, -9999, -99.9, -99.99, 1e20, -1e34, 9999)
        ),
        np.float64([1, np.float32(-999.9), 3]),
        np.int16([1, -32767, 3]),
        np.int32([1, -2147483647, 3]),
    ],
)
def test_undeclared_fill_is_a_gap_with_a_warning(nc, values):
    with pytest.warns(DataWarning, match=r"'v' in .*a.nc holds .*missing="):
        assert_values(open_data(grid(nc, values, lon=[0.0, 1, 2])).v, [1, NAN, 3])


def test_several_codes_and_a_repeated_code_near_the_data(nc):
    with pytest.warns(DataWarning, match=r"-9999, -99.9"):
        data = open_data(grid(nc, [-75, -99.9, -99.9, -99.9, -9999], lon=np.arange(5.0)))
    assert_values(data.v, [-75, NAN, NAN, NAN, NAN])


@pytest.mark.parametrize(
    "values",
    [[1005, 999, 1010], [990, 999, 995], [-120, -99, 30], [-80, -99, 300], [3e15, 1e15, 8e15], [0, 999, 640]],
)
def test_real_values_that_resemble_codes_are_kept(nc, values):
    assert_values(open_data(grid(nc, values)).v, values)


def test_missing_declares_a_code_or_forbids_guessing(nc):
    grid(nc, np.float32([1, -7.7, -999]), lon=[0.0, 1, 2])
    assert_values(open_data(nc, missing=[-7.7, "-999"]).v, [1, NAN, NAN])
    assert_values(open_data(nc, missing=False).v, [1, -7.7, -999])


@pytest.mark.parametrize("code", [np.float32(-99), "-99", np.float64([-99, -98])])
def test_two_fill_attributes_survive_saving_twice(nc, other, code):
    attrs = {"_FillValue": np.float32(-999), "missing_value": code}
    open_data(grid(nc, np.float32([1, -999, -99, 4]), lon=np.arange(4.0), attrs=attrs)).to_netcdf(other)
    open_data(other).to_netcdf(nc)
    assert_values(open_data(nc).v, [1, NAN, NAN, 4])


def test_differently_packed_files_survive_saving(nc, other):
    grid(nc, np.int16([0, 1000]), attrs={"scale_factor": 0.001, "add_offset": 270})
    grid(other, np.int16([0, 1000]), attrs={"scale_factor": 0.002, "add_offset": 310}, start="2001-03")
    open_data([nc, other]).to_netcdf(nc)
    assert_values(xr.load_dataset(nc).v, [270, 271, 310, 312])


def test_unsigned_bytes(nc):
    attrs = {"_Unsigned": "true", "_FillValue": np.int8(-1), "scale_factor": 0.5}
    assert_values(open_data(grid(nc, np.int8([10, -56, -1]), lon=[0.0, 1, 2], attrs=attrs)).v, [5, 100, NAN])


def test_valid_range(nc):
    with pytest.warns(DataWarning, match="1 values outside"):
        data = open_data(
            grid(
                nc,
                np.int16([10, 251, 50]),
                lon=[0.0, 1, 2],
                attrs={"valid_range": np.int16([0, 100]), "scale_factor": 0.01},
            )
        )
    assert_values(data.v, [0.1, NAN, 0.5])
    in_physical_units = {"valid_range": np.float32([185, 331]), "scale_factor": 0.01, "add_offset": 477.0}
    assert_values(open_data(grid(nc, np.int16([-20000]), attrs=in_physical_units)).v, 277)
    with pytest.warns(DataWarning, match="were kept"):
        assert_values(open_data(grid(nc, [1, 2], attrs={"valid_range": [185.0, 331]})).v, [1, 2])
