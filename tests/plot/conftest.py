import pytest

import climvar
from climvar.plot._drawing.canvas import without_pyplot
from tests.plot.fits import AWKWARD, planted


@pytest.fixture(autouse=True)
def no_open_figures():
    with without_pyplot():
        yield


@pytest.fixture(scope="session")
def raw():
    """Four variables, of which the third is constant at the last location."""
    data = planted(AWKWARD[:4])
    data[AWKWARD[2]][:, 4] = 0
    return data + 280


@pytest.fixture(scope="session")
def fit(raw):
    """A tuned and bootstrapped fit of `raw`."""
    with pytest.warns(climvar.DataWarning, match="Constant once prepared"):
        prepared = climvar.prepare(raw, period="month", difference=False)
    fit = climvar.fit(prepared, threads=1)
    with pytest.warns(climvar.DataWarning, match="too few"):
        fit.bootstrap(5)
    return fit
