"""Measure this checkout and another in turn, and print how long this one takes beside it.

Usage: python benchmarks/against.py OTHER_CHECKOUT [MEASURE ...] [--rounds N]
Each ratio is a median of ratios within a round. Below 1, this checkout is the faster.
"""

import argparse
import contextlib
import functools
import multiprocessing
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import contenders as c
from cold import STUDY
from harness import pin, print_table
from warm import CENSORED, LLOGW, OTHERS

HERE = Path(__file__).resolve().parent.parent
# One round on one checkout: the seconds of each thing that it times.
Round = Callable[[], dict[str, float]]


def _batch(job: c.Job) -> float:
    return c.jaxlife(job).seconds * job.count


def _fit(model: str) -> float:
    import jaxlife as jl

    data = jl.datasets.load("carbon_fibres")
    return c.timed(lambda: [jl.fit(model, data).loglik]).seconds


def _simulate() -> float:
    return c.jaxlife_study(LLOGW).seconds * LLOGW.count


WARM = {
    "kernel": ("5,000 LLoGW fits of 100", functools.partial(_batch, LLOGW)),
    "gelllog": ("5,000 GELLLoG fits of 100", functools.partial(_batch, OTHERS[2])),
    "censored": ("5,000 censored gamma-Weibull fits", functools.partial(_batch, CENSORED[1])),
    "weibull": ("one Weibull fit", functools.partial(_fit, "weibull")),
    "search": ("one LLoGW search", functools.partial(_fit, "loglogistic_weibull")),
    "simulate": ("a study of 5,000 replicates", _simulate),
}
COMMANDS = {
    "fit-command": "fit carbon_fibres --model loglogistic_weibull",
    "compare-command": "compare repair_times",
    "study-command": STUDY,
}


def _enter(checkout: Path) -> None:
    pin(1)
    sys.path.insert(0, str(checkout))


@contextlib.contextmanager
def _warm(measure: str, checkout: Path) -> Iterator[Round]:
    """In a worker on one core, which has already compiled what it needs."""
    title, work = WARM[measure]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _enter, (checkout,)) as pool:
        pool.submit(work).result()
        yield lambda: {f"{title}, warm, one core": pool.submit(work).result()}


@contextlib.contextmanager
def _command(measure: str, checkout: Path) -> Iterator[Round]:
    """In new processes on all cores. Both checkouts have bytecode, and neither is written to."""
    with tempfile.TemporaryDirectory() as scratch:
        environment = os.environ | {"PYTHONPATH": str(checkout), "PYTHONPYCACHEPREFIX": scratch}
        for name in ("PYTHONDONTWRITEBYTECODE", "JAXLIFE_NO_CACHE", "JAXLIFE_CACHE"):
            environment.pop(name, None)
        arguments = COMMANDS[measure].split()

        def seconds(cache: str) -> float:
            began = time.perf_counter()
            done = subprocess.run(
                [sys.executable, "-m", "jaxlife", *arguments],
                cwd=scratch,
                env=environment | {"XDG_CACHE_HOME": cache},
                capture_output=True,
                text=True,
            )
            if done.returncode:
                sys.exit(f"jaxlife {arguments[0]} failed in {checkout}:\n{done.stderr}")
            return time.perf_counter() - began

        def one_round() -> dict[str, float]:
            with tempfile.TemporaryDirectory() as cache:
                title = f"`jaxlife {arguments[0]}`"
                return {f"{title}, {state} cache": seconds(cache) for state in ("cold", "warm")}

        seconds(scratch)
        yield one_round


def compared(measure: str, other: Path, rounds: int) -> Iterator[list[str]]:
    prepared = _warm if measure in WARM else _command
    ours: list[dict[str, float]] = []
    theirs: list[dict[str, float]] = []
    with prepared(measure, HERE) as here, prepared(measure, other) as there:
        turns = [(here, ours), (there, theirs)]
        for _ in range(rounds):
            for one_round, record in turns:
                record.append(one_round())
            turns.reverse()  # so that neither always goes first
    for title in ours[0]:
        seconds = [[found[title] for found in record] for record in (ours, theirs)]
        ratios = [a / b for a, b in zip(*seconds, strict=True)]
        yield [
            title,
            *(f"{statistics.median(column):.3g}" for column in seconds),
            f"{statistics.median(ratios):.2f}",
            f"{min(ratios):.2f} to {max(ratios):.2f}",
        ]


def main() -> None:
    known = [*WARM, *COMMANDS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the root of another checkout")
    parser.add_argument("measures", nargs="*", help=f"any of {', '.join(known)}; by default all")
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_intermixed_args()
    other = options.other.resolve()
    if not (other / "jaxlife" / "__init__.py").is_file():
        parser.error(f"{other} is not a checkout of jaxlife")
    if unknown := set(options.measures) - set(known):
        parser.error(f"unknown measure {min(unknown)}")
    if options.rounds < 1:
        parser.error("--rounds must be at least 1")
    rows = [row for m in options.measures or known for row in compared(m, other, options.rounds)]
    header = ["work", "this, s", "other, s", "time ratio", "range of ratios"]
    print_table(f"This checkout against {other}", header, rows)


if __name__ == "__main__":
    main()
