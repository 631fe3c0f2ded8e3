from pathlib import Path

import pytest

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def shared_data():
    """The folder of third-party sample files, which may not be committed."""
    if not SHARED_DATA.is_dir():
        pytest.skip("needs the third-party sample files in ../shared/data, which are not in the repository")
    return SHARED_DATA
