"""Which rows enter a fit: against least squares on rows picked here."""

import numpy as np
import pytest
import xarray as xr

import climvar
from climvar import DataWarning, InputError
from tests.solver.explicit import PLAIN, centred, dataset, problem

UNPENALISED = {"lam": 0, "mu": 0, **PLAIN}


def least_squares(sources, targets, graph):
    """B, each equation on the rows where its target and all its sources are there. Arrays are (rows, mp)."""
    allowed = np.tile(graph.adjacency.toarray(), (targets.shape[1] // len(graph.lat),) * 2)
    b = np.zeros(allowed.shape)
    for row, (y, used) in enumerate(zip(targets.T, allowed, strict=True)):
        known = ~np.isnan(y) & ~np.isnan(sources[:, used]).any(axis=1)
        b[row, used] = np.linalg.lstsq(sources[known][:, used], y[known])[0]
    return b


def test_a_few_gaps_give_least_squares_on_what_was_observed():
    data, graph = problem(0, steps=200)
    data["v0"][[10, 50, 51], 3] = data["v2"][120, [0, 7]] = np.nan
    with pytest.warns(DataWarning, match=r"Missing values: v0 \(3\), v2 \(2\).*left out"):
        fit = climvar.fit(data, graph, **UNPENALISED)
    values = centred(data).reshape(200, -1)
    np.testing.assert_allclose(
        fit.transition().toarray(), least_squares(values[:-1], values[1:], graph), atol=1e-6
    )


def test_a_lag_never_jumps_a_step_that_is_absent_or_empty():
    data, graph = problem(1)
    holed = data.where(~data["time"].isin(data["time"][[20, 21, 60]]))
    values = centred(holed).reshape(80, -1)
    for gappy in (holed, holed.dropna("time")):
        with pytest.warns(DataWarning, match="no lag jumps a gap"):
            fit = climvar.fit(gappy, graph, **UNPENALISED)
        np.testing.assert_allclose(
            fit.transition().toarray(), least_squares(values[:-1], values[1:], graph), atol=1e-9
        )


def test_scattered_gaps_in_a_driver_do_not_credit_what_correlates_with_it():
    rng = np.random.default_rng(0)
    values = rng.standard_normal((600, 3, 12))
    values[:, 1] = 0.9 * values[:, 0] + 0.44 * values[:, 1]
    values[1:, 2] += 0.8 * values[:-1, 0]
    values[rng.random(values.shape) < 0.1] = np.nan
    data = dataset(values, ["driver", "twin", "target"])
    with pytest.warns(DataWarning, match="expectation given the other sources"):
        links = (
            climvar.fit(data, climvar.spatial_graph(data, neighbors=3))
            .links()
            .set_index(["source", "target"])
        )
    assert links.loc[("driver", "target"), "effect"] == pytest.approx(0.8, abs=0.04)
    assert links.query("q_value <= 0.05").index.tolist() == [("driver", "target")]


@pytest.mark.filterwarnings("ignore:No values of 'UV'", "ignore:Missing values")
def test_the_real_table_with_gaps_keeps_every_location_and_variable(shared_data):
    data = climvar.open_data(
        shared_data / "north_america_1990_2002/monthly_18var.csv", variables=["TMP", "PRE", "DIR", "UV"]
    )
    panel = climvar.prepare(climvar.sample_locations(data), period="month", difference=False)
    with pytest.warns(DataWarning, match="39 of 155 time steps are left out.*UV is missing everywhere at 39"):
        fit = climvar.fit(panel, climvar.spatial_graph(panel, neighbors=3))
    assert fit.converged
    assert fit.skill["model"].shape == (4, 125)
    assert fit.skill["model"].notnull().all()
    assert "DIR (3)" in " ".join(fit.diagnostics()["finding"])


def test_a_season_is_fitted_on_its_true_predecessors():
    data, graph = problem(2, m=2, steps=600)
    data = data + np.sin(data["time"].dt.month)  # each month has a mean of its own
    values = centred(data).reshape(600, -1)
    winter = np.flatnonzero(data["time"].dt.month.isin([12, 1, 2]))[1:]
    expected = least_squares(
        *(rows - rows.mean(axis=0) for rows in (values[winter - 1], values[winter])), graph
    )
    fit = climvar.fit(data, graph, months=[12, 1, 2], **UNPENALISED)
    np.testing.assert_allclose(fit.transition().toarray(), expected, atol=1e-9)

    january = values[winter].mean(axis=0) + expected @ (values[-1] - values[winter - 1].mean(axis=0))
    np.testing.assert_allclose(fit.forecast(2)["v0"][0] - data["v0"].mean("time"), january[:11])
    with pytest.raises(InputError, match="reaches month 3"):
        fit.forecast(3)


@pytest.mark.filterwarnings("ignore:Left out 1950-01")
def test_months_must_not_cut_through_quarters():
    data = problem(3, steps=240)[0]
    with pytest.raises(InputError, match="cuts through the quarters"):
        climvar.fit(climvar.prepare(data), months=[12, 1, 2])
    assert "on 19 time steps" in repr(climvar.fit(climvar.prepare(data, period="season"), months=[12, 1, 2]))


def test_members_are_pooled_with_no_lag_across_them():
    data, graph = problem(4, steps=120)
    parts = [
        data.isel(time=slice(start, start + 40)).assign_coords(time=data["time"][:40])
        for start in (80, 0, 40)
    ]
    fit = climvar.fit(xr.concat(parts, "member"), graph, **UNPENALISED)
    values = centred(data).reshape(3, 40, -1)
    expected = least_squares(values[:, :-1].reshape(117, -1), values[:, 1:].reshape(117, -1), graph)
    np.testing.assert_allclose(fit.transition().toarray(), expected, atol=1e-9)
    np.testing.assert_allclose(
        fit.forecast(1)["v0"][1, 0] - data["v0"].mean("time"), (expected @ values[0, -1])[:11]
    )


@pytest.mark.filterwarnings("ignore:Constant or missing in months")
def test_a_series_that_rests_through_the_season_has_no_edges_and_keeps_its_level():
    data, graph = problem(5, steps=240)
    data["v1"][data["time"].dt.month.isin([1, 2]).values, 4] = 0.5
    fit = climvar.fit(data, graph, months=[1, 2], pooling=True)
    b = fit.transition().toarray()
    assert b.any()
    assert not b[11 + 4].any()
    assert not b[:, 11 + 4].any()
    np.testing.assert_allclose(fit.forecast(2)["v1"][:, 4], 0.5)
