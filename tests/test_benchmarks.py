"""Benchmarks are not run by the tests, so at least what they import must exist."""

import importlib

import pytest

from benchmarks.__main__ import GROUPS


@pytest.mark.parametrize("name", [name for group in GROUPS.values() for name in group])
def test_a_benchmark_loads(name):
    assert callable(importlib.import_module(f"benchmarks.{name}").main)
