"""Workers pinned to cores, and measurements taken in turn so that noise falls on all alike."""

import functools
import multiprocessing
import os
import statistics
import time
import tracemalloc
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from contenders import Missing, Timing


def pin(cores: int) -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])


@functools.cache
def worker(cores: int) -> ProcessPoolExecutor:
    """A process that is pinned before it starts JAX, which sizes its threads at that moment."""
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), pin, (cores,))


def warm_cost(job: Callable[[], Any]) -> tuple[float, float]:
    """After a first run: seconds, and the peak of Python's and NumPy's memory in MB."""
    job()
    began = time.perf_counter()
    job()
    seconds = time.perf_counter() - began
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


class Entry(NamedTuple):
    function: Callable[..., Timing]
    arguments: tuple[Any, ...] = ()
    cores: int = 1

    def run(self) -> Timing:
        return worker(self.cores).submit(self.function, *self.arguments).result()


class Record(NamedTuple):
    seconds: list[float]  # for each fit, in each round
    loglik: Any
    first_call: float  # with compilation

    def times_faster_than(self, other: "Record") -> float:
        """A ratio of medians, so that it follows from the rates printed beside it."""
        return self.per_second / other.per_second

    @property
    def per_second(self) -> float:
        return 1 / statistics.median(self.seconds)

    def agreement(self, other: "Record") -> float:
        """The share of the samples that both fitted on which they reached the same maximum."""
        count = min(len(self.loglik), len(other.loglik))
        gaps = np.abs(self.loglik[:count] - other.loglik[:count])
        return float((gaps[~np.isnan(gaps)] < 1e-3).mean())


def measure(entries: Mapping[str, Entry], rounds: int) -> dict[str, Record]:
    records = {}
    for name, entry in entries.items():
        began = time.perf_counter()
        try:
            records[name] = Record([], entry.run().loglik, time.perf_counter() - began)
        except Missing as missing:
            print(f"Skipped {name}: {missing} is not installed.")
    for _ in range(rounds):
        for name, record in records.items():
            record.seconds.append(entries[name].run().seconds)
    return records


def print_table(title: str, header: list[str], rows: list[list[str]]) -> None:
    print(f"\n### {title}\n")
    for line in (header, ["---"] + ["---:"] * (len(header) - 1), *rows):
        print(f"| {' | '.join(line)} |", flush=True)
