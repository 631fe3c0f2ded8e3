"""Kernels run wherever they cannot be cached."""

import errno

import numba
import pytest

from climvar import DataWarning
from climvar.solver.kernels import lanes


def double(value):
    return 2 * value


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    lanes._warn_uncached.cache_clear()


@pytest.mark.parametrize(
    ("step", "number"),
    [("_CacheLocator.ensure_cache_path", errno.EROFS), ("IndexDataCacheFile.save", errno.EDQUOT)],
)
def test_with_nowhere_to_cache_both_kinds_of_kernel_run_after_one_warning(monkeypatch, step, number):
    def refuse(*_):
        raise OSError(number, "refused")

    monkeypatch.setattr(f"numba.core.caching.{step}", refuse)
    with pytest.warns(DataWarning, match="NUMBA_CACHE_DIR") as caught:
        assert [decorate(double)(21) for decorate in (lanes.compiled, lanes.compiled_inner)] == [42, 42]
    assert len(caught) == 1


def test_a_kernel_is_cached_where_it_can_be():
    lanes.compiled(double)(21)
    again = lanes.compiled(double)
    again(21)
    assert sum(again.stats.cache_hits.values()) == 1
