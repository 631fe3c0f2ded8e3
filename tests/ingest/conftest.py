from pathlib import Path

import pytest


def pytest_collection_modifyitems(items):
    """Here a warning that a test does not expect is a failure. A test's own filters come later, and win."""
    strict = pytest.mark.filterwarnings("error::climvar.DataWarning", "error::RuntimeWarning")
    for item in items:
        if item.path.is_relative_to(Path(__file__).parent):
            item.add_marker(strict, append=False)


@pytest.fixture
def nc(tmp_path):
    return tmp_path / "a.nc"


@pytest.fixture
def other(tmp_path):
    return tmp_path / "b.nc"
