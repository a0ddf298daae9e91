"""Threads for work in which NumPy releases the GIL. Results never depend on their number."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Output = TypeVar("Output")

Checkpoint = Callable[[], None]  # called between pieces of work; raises Cancelled to stop


def never_cancelled() -> None:
    return None


def thread_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, 4)  # beyond that, threads mostly wait for the GIL


def parallel_map(work: Callable[[Item], Output], items: Sequence[Item]) -> list[Output]:
    threads = min(thread_count(), len(items))
    if threads < 2:
        return [work(item) for item in items]
    with ThreadPoolExecutor(threads, thread_name_prefix="liereg") as pool:
        return list(pool.map(work, items))


def together(first: Callable[[], Item], second: Callable[[], Output]) -> tuple[Item, Output]:
    if thread_count() < 2:
        return first(), second()
    with ThreadPoolExecutor(1, thread_name_prefix="liereg") as pool:
        other = pool.submit(second)
        return first(), other.result()
