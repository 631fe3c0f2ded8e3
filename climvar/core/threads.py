"""Threads for the compiled kernels. No sum is split between tasks, so results do not depend on their number."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from itertools import pairwise
from typing import TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")


class Workers:
    """`count` threads. The default is the calling thread alone."""

    def __init__(self, count: int = 1, pool: ThreadPoolExecutor | None = None) -> None:
        self.count, self._pool = count, pool

    def each(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """The function's result for each item, in order."""
        return list(self._pool.map(function, items) if self._pool else map(function, items))

    def shares(self, size: int) -> list[slice]:
        """range(size) cut into a piece for each thread."""
        bounds = np.linspace(0, size, min(self.count, size) + 1).astype(int).tolist()
        return [slice(low, high) for low, high in pairwise(bounds)]


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def start_workers(threads: int | None) -> Iterator[Workers]:
    """`threads` workers (None: one a core), with BLAS on one thread so that its sums keep their order."""
    if threads is None:
        threads = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with _blas().limit(limits=1, user_api="blas"):
        if threads == 1:
            yield Workers()
            return
        pool = ThreadPoolExecutor(threads)
        try:
            yield Workers(threads, pool)
        finally:
            pool.shutdown(cancel_futures=True)
