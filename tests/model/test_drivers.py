import numpy as np
import pytest

import climvar
from climvar import InputError
from tests.model.evidence.test_link_evidence import nearest, passed, world
from tests.solver.explicit import PLAIN

PATTERN = np.linspace(-0.6, 0.6, 12)


@pytest.fixture(scope="module")
def data():
    data = world(names=["rain", "index", "heat"], steps=600, memories=(0.0, 0.8, 0.3))
    data["index"] = data["index"].isel(location=0, drop=True)
    data["rain"][1:] += PATTERN * data["index"].values[:-1, None]
    return data


@pytest.mark.parametrize("options", [{}, {"pooling": False}, {"method": "lasso"}, {"tuning": "bic"}])
def test_an_index_has_one_coefficient_at_each_location_and_is_never_a_target(data, options):
    fit = climvar.fit(data, nearest(data), drivers=["index"], **options)
    b = fit.transition().toarray()
    assert b.shape == (36, 36)
    assert not b[12:24].any()
    np.testing.assert_allclose(b[:12, 12:24], np.diag(PATTERN), atol=0.15)
    assert not (b[:12, 12:24] * (1 - np.eye(12))).any()
    assert fit.gamma["target"].values.tolist() == fit.skill["variable"].values.tolist() == ["rain", "heat"]
    assert passed(fit.links(), 0.001) == [[1, "index", "rain"]]


def test_with_no_penalty_an_index_gets_its_least_squares_slope(data):
    fit = climvar.fit(
        data,
        climvar.spatial_graph(data, neighbors=2),
        drivers="index",
        forbid=[("rain", "rain"), ("heat", "rain")],
        lam=0,
        mu=0,
        **PLAIN,
    )
    index, rain = (series.values - series.values.mean(axis=0) for series in (data["index"], data["rain"]))
    np.testing.assert_allclose(
        fit.edges("index", "rain")["coefficient"], index[:-1] @ rain[1:] / (index[:-1] @ index[:-1])
    )


def test_a_field_can_be_a_driver_and_keeps_its_edges(data):
    fit = climvar.fit(
        data.assign(rain=data["rain"] + data["heat"].shift(time=1, fill_value=0)),
        nearest(data),
        drivers=["heat", "index"],
    )
    assert fit.drivers == ("index", "heat")
    assert fit.edges("heat", "rain")["distance_km"].max() > 0


def test_a_fit_with_a_driver_is_bootstrapped_and_stored(data, tmp_path):
    fit = climvar.fit(data, nearest(data), drivers=["index"])
    assert fit.bootstrap(20)["frequency"].sel(source="index", target="rain") == 1
    fit.save(tmp_path / "fit.nc")
    assert climvar.load(tmp_path / "fit.nc").links().equals(fit.links())
    assert fit.to_networkx().nodes["index"] == {"driver": True}


def test_drivers_that_cannot_be_used_are_refused(data):
    with pytest.raises(InputError, match="Did you mean 'index'"):
        climvar.fit(data, drivers=["indx"])
    with pytest.raises(InputError, match="leaves none to explain"):
        climvar.find_links(data, drivers=list(data))
    with pytest.raises(InputError, match="index is a driver"):
        climvar.fit(data, drivers=["index"]).effects("rain", "index")
