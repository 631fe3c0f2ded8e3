import random

import pytest

from climvar import InputError
from climvar.pipeline.names import find_pipeline, folder_names


def test_any_names_get_distinct_plain_folders():
    rng = random.Random(0)
    for _ in range(200):
        names = {"".join(rng.choices("aA./\\_ :é\0É*", k=rng.randint(1, 4))) for _ in range(8)} | {
            "CON",
            "x" * 300,
        }
        folders = list(folder_names(names, reserved=["a"]).values())
        assert len({folder.casefold() for folder in [*folders, "a", "con"]}) == len(names) + 2
        assert all(0 < len(folder) < 64 for folder in folders)
        assert not set("".join(folders)) & set("./\\ :\0*")


def test_an_unknown_pipeline_lists_the_shipped_ones():
    with pytest.raises(InputError, match=r"no pipeline file nothing\.yaml.*demo.*reanalysis"):
        find_pipeline("nothing.yaml")
