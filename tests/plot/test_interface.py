"""What holds for every figure function."""

import inspect
import pkgutil
from importlib import import_module

import pytest
from matplotlib.figure import Figure

from climvar import InputError, plot
from tests.plot.fits import one_way


def test_no_submodule_shadows_a_function_of_the_same_name():
    for module in pkgutil.walk_packages(plot.__path__, "climvar.plot."):
        import_module(module.name)
    assert [name for name in plot.__all__ if not inspect.isfunction(getattr(plot, name))] == []


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: plot.network(fit, lag=2), "no lag 2"),
        (lambda fit: plot.heatmap(fit.data), "climvar.fit"),
        (lambda fit: plot.networks([fit]), "dictionary"),
        (lambda fit: plot.network(fit, ax=Figure().subplots(2)), "one matplotlib Axes"),
        (lambda fit: plot.edge_map(fit, "x", "z"), "Unknown variable 'z'"),
        (lambda fit: plot.graph(fit.data), "spatial_graph"),
        (lambda fit: plot.locations(fit, parallel=120), "not a latitude"),
        (lambda fit: plot.intervals(fit), "bootstrap"),
        (lambda fit: plot.skill(fit, against="persistence"), "ar1, climatology"),
        (lambda fit: plot.forecast(fit, "x", location="Paris"), "Unknown location"),
        (lambda fit: plot.impulse_maps(fit.data, "y"), "impulse_response"),
    ],
)
def test_bad_requests_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call(one_way(0.4))
