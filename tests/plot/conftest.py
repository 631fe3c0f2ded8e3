import pytest

from climvar.plot.stage import without_pyplot


@pytest.fixture(autouse=True)
def no_open_figures():
    with without_pyplot():
        yield
