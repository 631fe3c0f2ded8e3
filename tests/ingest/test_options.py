import numpy as np
import pytest

from climvar import InputError, open_data
from tests.ingest.builders import grid

NAN = np.nan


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
