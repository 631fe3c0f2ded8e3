import pytest

from tests.pipeline import builders
from tests.pipeline.builders import QUICK_FLAGS, grid


@pytest.fixture(scope="module")
def data_file(tmp_path_factory):
    file = tmp_path_factory.mktemp("data") / "data.nc"
    grid(names=("x", "y", "z")).to_netcdf(file)
    return file


@pytest.fixture(scope="module")
def fit_file(data_file):
    file = data_file.with_name("fit.nc")
    builders.climvar("fit", data_file, "--out", file, *QUICK_FLAGS)
    return file
