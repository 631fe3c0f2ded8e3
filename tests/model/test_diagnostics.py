import numpy as np
import pytest

import climvar
from tests.solver.explicit import PLAIN, dataset


def persistent(seed=0, steps=240):
    values = np.random.default_rng(seed).standard_normal((steps, 3, 10))
    for t in range(1, steps):
        values[t] += 0.4 * values[t - 1]
        values[t, 1] += 0.5 * values[t - 1, 0]
    return dataset(values, ["a", "b", "c"])


def failures(fit):
    table = fit.diagnostics().query("not ok")
    assert table["advice"].str.len().gt(0).all()
    return dict(zip(table["check"], table["finding"], strict=True))


def test_well_behaved_data_passes_every_check():
    assert failures(climvar.fit(persistent())) == {}


def test_the_seasonal_and_trend_shares_are_measured():
    data = persistent()
    data["a"] = data["a"] / data["a"].std() + np.sqrt(6) * np.cos(data["time"].dt.month * np.pi / 6)
    data["c"] = data["c"] / data["c"].std() + np.linspace(0, np.sqrt(12), 240)[:, None]
    found = failures(climvar.fit(data))
    assert int(found["seasonal cycle"].split("a ")[-1][:2]) == pytest.approx(75, abs=2)
    line = np.polynomial.polynomial.polyfit(np.arange(240), data["c"].values, 1, full=True)
    share = 1 - line[1][0].sum() / (240 * float(data["c"].var("time").sum()))
    assert int(found["trend"].split("c ")[-1][:2]) == pytest.approx(100 * share, abs=1)


def test_collinear_and_uniform_variables_are_named():
    data = persistent()
    data = data.assign(d=data["a"] - data["b"], co2=data["c"].isel(location=0, drop=True) ** 2)
    with pytest.warns(climvar.DataWarning, match="Collinear variables: a, b, d"):
        fit = climvar.fit(climvar.prepare(data, period="month"))
    assert "a, b, d." in failures(fit)["collinearity"]
    assert "co2" in failures(fit)["spatial pattern"]
    assert fit.uniform_variables == ("co2",)


@pytest.mark.filterwarnings("ignore:The model is empty")
def test_memory_that_the_model_misses_shows_in_the_residuals_and_the_skill():
    found = failures(climvar.fit(persistent(), lam=1e3, mu=0, **PLAIN))
    assert float(found["residuals"].split(": a ")[1][:5]) == pytest.approx(0.4, abs=0.04)
    assert "skill against AR(1)" in found


def test_the_ar1_and_climatology_errors_match_their_closed_forms():
    skill = climvar.fit(persistent(steps=3000)).skill.sel(variable="a").mean()
    assert float(skill["ar1"]) == pytest.approx(1, abs=0.03)
    assert float(skill["climatology"]) == pytest.approx(1 / (1 - 0.4**2), abs=0.03)


def test_the_summary_gives_the_evidence_and_keeps_names_as_text():
    fit = climvar.fit(persistent().rename(a="<b>x</b>"))
    assert "1 with q ≤ 0.05" in repr(fit)
    assert "<b>x</b>" in repr(fit)
    assert "&lt;b&gt;x&lt;/b&gt;" in fit._repr_html_()
    assert "<b>x" not in fit._repr_html_()
    assert "none has q ≤ 0.05" in repr(climvar.fit(persistent()[["a", "c"]]))
