"""From one table of parts to a table of B10 lives, beside a loop over R's survreg and predict."""

import argparse
import functools
import shutil
import subprocess
import tempfile
from typing import Any

import numpy as np

from contenders import PEERS, Array, Missing, Timing, timed
from harness import Entry, measure, print_table, warm_cost, worker

PARTS, MODELS = 2000, ["weibull", "lognormal", "gamma"]


@functools.cache
def table(parts: int) -> Any:
    """Of 10 to 190 units each, in no order, with about 45% still running."""
    import pandas as pd

    generator = np.random.default_rng(1)
    part = generator.permutation(np.arange(parts).repeat(generator.integers(10, 191, parts)))
    shape, scale = generator.uniform(1, 3, parts)[part], generator.uniform(500, 5000, parts)[part]
    life, age = scale * generator.weibull(shape), scale * generator.uniform(0, 2, len(part))
    names = np.array([f"P{number:06}" for number in range(parts)], object)[part]
    return pd.DataFrame(
        {"part": names, "hours": np.minimum(life, age), "failed": 1 * (life <= age)}
    )


def b10(parts: int, method: str = "delta", ranks: bool = False) -> Array:
    """The logs of the lower limits, in the order of the parts' names."""
    import jaxlife as jl

    groups = jl.read_groups(table(parts), "part", time="hours", event="failed")
    fits = jl.compare_batch(groups, MODELS) if ranks else jl.fit_batch("weibull", groups)
    frame = fits.estimate(lambda d: d.ppf(0.1), method=method).to_pandas()
    with np.errstate(divide="ignore"):
        return np.log(frame.sort_values("part")["lower"].to_numpy())


def jaxlife(*options: Any) -> Timing:
    return timed(lambda: b10(PARTS, *options))


def survreg() -> Timing:
    if not shutil.which("Rscript"):
        raise Missing("R")
    with tempfile.NamedTemporaryFile() as file:
        table(PARTS).to_csv(file.name, index=False)
        printed = subprocess.check_output(["Rscript", str(PEERS / "fleet.R"), file.name])
    seconds, *limits = map(float, printed.split())
    return Timing(seconds / PARTS, np.array(limits))


def _cost(parts: int) -> tuple[float, float]:
    """Seconds, and the peak of Python's and NumPy's memory in MB beyond the table."""
    return warm_cost(lambda: b10(parts))


def fleet(options: argparse.Namespace) -> None:
    entries = {
        "R's loop": Entry(survreg),
        "Weibull, delta limits": Entry(jaxlife),
        "Weibull, likelihood-ratio limits": Entry(jaxlife, ("profile",)),
        "The best of three models, delta limits": Entry(jaxlife, ("delta", True)),
    }
    found = measure(entries, options.rounds)
    peer = found.get("R's loop")
    rows = [
        [
            name,
            f"{PARTS / own.per_second:.3f}",
            f"{own.times_faster_than(peer):.3g}" if peer else "-",
        ]
        for name, own in found.items()
    ]
    print_table(f"B10 lives of {PARTS:,} parts, on one core", ["work", "seconds", "ratio"], rows)
    if peer:
        print(
            f"\nThe same delta limit as R's: {found['Weibull, delta limits'].agreement(peer):.1%}"
        )
    costs = ((parts, *worker(1).submit(_cost, parts).result()) for parts in (2000, 20_000, 200_000))
    rows = [[f"{parts:,}", f"{seconds:.2f}", f"{memory:,.0f}"] for parts, seconds, memory in costs]
    print_table("The growth of a fleet", ["parts", "seconds", "MB"], rows)
