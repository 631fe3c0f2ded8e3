import numpy as np
import pytest
import xarray as xr

from climvar import DataWarning, InputError, open_data
from tests.ingest.builders import assert_values, grid, months, series, write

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


def test_cru_diagnostics_are_not_variables_and_no_stations_earn_a_warning(nc):
    def cru(counts):
        helpers = {
            name: ("time lat lon", np.int32(counts).reshape(-1, 1, 2)) for name in ("stn", "mae", "maea")
        }
        return grid(nc, [1, NAN] * 4, lon=[0.0, 1], name="tmp", extra=helpers)

    assert list(open_data(cru([8, 0] * 4))) == ["tmp"]
    with pytest.warns(DataWarning, match=r"50% of the values of 'tmp'.*no station"):
        open_data(cru([8, 0, 0, 0] * 2))
    assert open_data(nc, variables="stn").stn.sum() == 16


def test_old_era5_prefers_final_values(nc):
    values = np.array([[5.0, 280], [NAN, 281], [282, NAN]]).reshape(3, 2, 1, 1)
    extra = {"expver": ("expver", [5, 1]), "v": ("time expver lat lon", values)}
    data = open_data(grid(nc, [0, 0, 0], extra=extra))
    assert set(data.coords) == {"time", "lat", "lon"}
    assert_values(data.v, [280, 281, 282])


def test_old_era5_monthly_totals_are_per_day(nc):
    grid(nc, [1, 2], name="tp", attrs={"units": "m"}, history="2021 GMT by grib_to_netcdf-2.23.0")
    assert open_data(nc).tp.units == "m/day"


def test_new_era5(nc):
    variables = {
        "valid_time": (
            "valid_time",
            [978307200, 980985600, 983404800],
            {"units": "seconds since 1970-01-01"},
        ),
        "latitude": ("latitude", [1.0]),
        "longitude": ("longitude", [2.0]),
        "number": ("", 0),
        "expver": ("valid_time", ["0001", "0001", "0005"]),
        "t2m": ("valid_time latitude longitude", np.ones((3, 1, 1))),
    }
    data = open_data(write(nc, variables))
    assert set(data.variables) == {"time", "lat", "lon", "t2m"}
    assert months(data) == ["2001-01", "2001-02", "2001-03"]


def test_select(nc):
    extra = {
        "plev": ("plev", [85000.00000001, 50000.0], {"units": "Pa"}),
        "z": ("plev time lon lat", np.arange(4.0).reshape(2, 2, 1, 1)),
    }
    grid(nc, [7, 8], extra=extra)
    assert_values(open_data(nc, select={"plev": 50000}).z, [2, 3])
    assert_values(open_data(nc, select={"plev": "85000"}).z, [0, 1])
    assert list(open_data(nc, variables=["v"])) == ["v"]
    for select in (None, {"plev": 500}, {"plev": [85000, 50000]}):
        with pytest.raises(InputError, match=r"85000, 50000 \(Pa\)"):
            open_data(nc, select=select)
    with pytest.raises(InputError, match="Did you mean 'plev'"):
        open_data(nc, variables="v", select={"plevel": 1})


def test_an_ensemble_keeps_its_members_and_shares_a_forcing(nc, other):
    extra = {
        "number": ("number", [0, 1, 2]),
        "v": ("time number lat lon", np.arange(6.0).reshape(2, 3, 1, 1)),
    }
    data = open_data([grid(nc, [0, 0], extra=extra), series(other, [8, 9])])
    assert data.v.dims == data.g.dims == ("member", "time", "lat", "lon")
    assert_values(data.to_array(), [0, 3, 1, 4, 2, 5] + [8, 9] * 3)
    assert open_data(nc, select={"member": [2, 0]}).member.values.tolist() == [2, 0]
    assert "member" not in open_data(nc, select={"number": 1}).dims


def test_a_file_for_each_realisation(nc, other):
    files = [grid(nc, [1, 2], variant_label="r1i1p1f1"), grid(other, [3, 4], variant_label="r2i1p1f1")]
    assert_values(open_data(files).v.sel(member="r2i1p1f1"), [3, 4])
    assert "member" not in open_data(nc).dims


def test_variables_are_ordered_and_checked(nc, other):
    files = [grid(nc, [1], name="tmp"), grid(other, [2], name="pre")]
    assert list(open_data(files, variables=["pre", "tmp"])) == ["pre", "tmp"]
    with pytest.raises(InputError, match=r"Did you mean 'tmp'.*tmp, pre"):
        open_data(files, variables=["TMP"])


def test_a_variable_without_time_is_named(nc):
    with pytest.warns(DataWarning, match="no time axis: height"):
        assert list(open_data(grid(nc, [1, 2], extra={"height": ("lat lon", [[5.0]])}))) == ["v"]


@pytest.mark.parametrize(
    "arguments",
    [
        {"years": (2002, 2001)},
        {"years": "2001"},
        {"years": (1, 2, 3)},
        {"resolution": 0},
        {"resolution": "fine"},
        {"resolution": NAN},
        {"variables": []},
        {"select": 500},
        {"missing": True},
        {"min_coverage": 50},
        {"region": (1, 2, 3)},
        {"region": 5},
        {"region": (25, 55, -130, -60)},
        {"region": (0, 30, 20, 0)},
        {"region": "nowhere.shp"},
        {"select": {"time": 0}},
    ],
)
def test_bad_arguments(nc, arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        open_data(grid(nc, [1, 2]), **arguments)


def test_too_much_is_refused_before_loading(nc, monkeypatch):
    monkeypatch.setenv("CLIMVAR_MEMORY_GB", "1e-7")
    with pytest.raises(InputError, match="Ask for less"):
        open_data(grid(nc, np.ones(24)))
