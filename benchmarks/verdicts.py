"""Check the verdicts on seeded small samples against a computation that uses no jaxlife code.

Usage: python benchmarks/verdicts.py [verdicts] [fragile] [--reference FILE] [--samples N]
                                     [--models MODEL ...]

The best regular maximum is `converged` unless a smooth limit is higher. A limit whose density jumps
at an observation never beats it. With no regular maximum the status is `boundary`.
"""

import argparse
import collections
import hashlib
import json
import math
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import jaxlife as jl
import profiled
from harness import print_table
from profiled import Array

LOGLIK_TOLERANCE = 1e-4
TIE = 1e-6  # A maximum this close to a smooth limit may have either status.
SIZES = (8, 10, 12, 15, 20, 30, 40)
LEAST_FAILURES = 5
LAWS: dict[str, Callable[[np.random.Generator, int], Array]] = {
    "weibull": lambda rng, n: 100 * rng.weibull(1.8, n),
    "lognormal": lambda rng, n: rng.lognormal(1, 0.8, n),
    "gamma": lambda rng, n: rng.gamma(3, 2, n),
    "exponential": lambda rng, n: rng.exponential(5, n),
    "loglogistic": lambda rng, n: np.exp(rng.logistic(0, 0.4, n)),
}
FRAGILE_SAMPLES, FRAGILE_SIZE = 100, 40


def sample(seed: int) -> tuple[str, Array, Array]:
    """The law's name, the sorted times, and which are failures. Every third sample is censored."""
    rng = np.random.default_rng(seed)
    law, n = list(LAWS)[seed % len(LAWS)], SIZES[seed % len(SIZES)]
    while True:
        life = LAWS[law](rng, n)
        stop = 1.8 * LAWS[law](rng, n) if seed % 3 == 0 else np.inf
        x, failed = np.minimum(life, stop), life <= stop
        if failed.sum() >= LEAST_FAILURES:
            order = np.argsort(x)
            # Six digits, so that the printed data are the data.
            return law, np.array([float(f"{time:.6g}") for time in x[order]]), failed[order]


def references(models: list[str], samples: int, file: Path | None) -> dict[tuple[str, int], Any]:
    """Entries in the file are keyed by their data and by the code that computed them."""
    kept = json.loads(file.read_text()) if file and file.exists() else {}
    code, found = Path(profiled.__file__).read_bytes(), {}
    for seed in range(samples):
        _, x, failed = sample(seed)
        digest = hashlib.sha256(code + x.tobytes() + failed.tobytes()).hexdigest()[:12]
        for model in models:
            key = f"{model} {seed} {digest}"
            if key not in kept:
                kept[key] = profiled.reference(model, x, failed)
            found[model, seed] = kept[key]
    if file:
        file.write_text(json.dumps(kept))
    return found


def expected(reference: dict[str, Any]) -> tuple[list[str], float]:
    """The statuses that are right, and the log-likelihood of the best regular maximum."""
    if not reference["maxima"]:
        return ["boundary"], math.nan
    best = reference["maxima"][0][0]
    lead = best - max(reference["limits"].values(), default=-math.inf)
    return ["converged"] * (lead > -TIE) + ["boundary"] * (lead < TIE), best


def outcome(fit: jl.Fit, reference: dict[str, Any]) -> str:
    statuses, loglik = expected(reference)
    if fit.status == "failed":
        return "failed"
    is_off = fit.status == "converged" and not abs(fit.loglik - loglik) <= LOGLIK_TOLERANCE
    return "wrong" if fit.status not in statuses or is_off else "right"


def verdicts(models: list[str], samples: int, file: Path | None) -> None:
    known = references(models, samples, file)
    rows = []
    for model in models:
        counts: collections.Counter[str] = collections.Counter()
        for seed in range(samples):
            law, x, failed = sample(seed)
            fit, reference = jl.fit(model, jl.Lifetimes(x, failed)), known[model, seed]
            result, statuses = outcome(fit, reference), expected(reference)[0]
            counts.update([result, statuses[0]])
            if result != "right":
                print(
                    f"{result}: {model}, seed {seed}, {len(x)} {law} times",
                    f"  time      {x.tolist()}",
                    f"  event     {'all' if failed.all() else failed.astype(int).tolist()}",
                    f"  reference {' or '.join(statuses)} {reference}",
                    f"  jaxlife   {fit.status} {fit.loglik:.6f} {dict(fit.params)}",
                    f"            {fit.message}",
                    sep="\n",
                    flush=True,
                )
        rows.append([model, *(str(counts[c]) for c in ("boundary", "right", "wrong", "failed"))])
    headings = ["Model", "True boundaries", "Right", "Wrong", "Failed"]
    print_table(f"Verdicts on {samples} small samples", headings, rows)


def fragile() -> None:
    """How often a flexible model is ranked above the true one."""
    models, wins = ["loglogistic_weibull", "lognormal"], 0
    for seed in range(FRAGILE_SAMPLES):
        ranking = jl.compare(np.random.default_rng(seed).lognormal(0, 1, FRAGILE_SIZE), models)
        wins += ranking.best is ranking[models[0]]
    print(f"{models[0]} wins on {wins} of {FRAGILE_SAMPLES} lognormal samples of {FRAGILE_SIZE}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help="verdicts, fragile, or by default both")
    parser.add_argument("--reference", type=Path, help="a JSON file that keeps the reference")
    parser.add_argument("--samples", type=int, default=210)
    parser.add_argument("--models", nargs="+", choices=profiled.MODELS, default=[*profiled.MODELS])
    options = parser.parse_args()
    sections = {
        "verdicts": lambda: verdicts(options.models, options.samples, options.reference),
        "fragile": fragile,
    }
    if unknown := set(options.sections) - set(sections):
        parser.error(f"there is no section {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore")
    for name in options.sections or sections:
        sections[name]()


if __name__ == "__main__":
    main()
