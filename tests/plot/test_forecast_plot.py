"""The forecast of one series."""

import numpy as np
import pytest
import xarray as xr

from climvar import plot
from tests.plot.fits import AWKWARD, planted, quick_fit
from tests.plot.inspection import all_text, assert_legible, marks


def test_a_forecast_continues_the_record_in_its_units(fit, raw):
    name = AWKWARD[1]
    ax, ahead = plot.forecast(fit, name, 6, location=2, level=0.8), fit.forecast(6, level=0.8).sel(location=2)
    np.testing.assert_allclose(marks(ax, "observed")[0].get_ydata(), raw[name][-24:, 2])
    np.testing.assert_allclose(marks(ax, "forecast")[0].get_ydata(), ahead[name])
    band = marks(ax, "interval")[0].get_paths()[0].vertices[:, 1]
    assert band.min() == ahead[f"{name}_lower"].min()
    assert band.max() == ahead[f"{name}_upper"].max()
    assert "80% interval" in all_text(ax)
    assert_legible(ax)


@pytest.mark.parametrize(
    "time",
    [np.arange(150), xr.date_range("2001", periods=150, freq="MS", calendar="noleap", use_cftime=True)],
)
def test_a_forecast_of_an_ensemble_on_any_time_axis(time):
    data = xr.concat([planted(("a",), seed=seed) for seed in (0, 1)], "member").assign_coords(time=time)
    ax = plot.forecast(quick_fit(data), "a", 1)
    assert len(marks(ax, "observed")) == 2
    assert len(marks(ax, "forecast")) == 2
    assert_legible(ax)
