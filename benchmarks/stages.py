"""Count what the search in stages loses, against the exhaustive search on simulated samples.

Usage: python benchmarks/stages.py [--seed N]
"""

import argparse
from typing import Any, NamedTuple

import numpy as np

import jaxlife as jl
from harness import print_table

SAME = 1e-4


class Trial(NamedTuple):
    model: str
    truth: tuple[float, ...]
    size: int
    count: int = 300
    censored: float = 0.0
    source: str | None = None  # of the data, if that is another model


TRIALS = [
    Trial("loglogistic_weibull", (5.5, 2.5, 0.8, 0.2), 100, 500),
    Trial("loglogistic_weibull", (5.5, 2.5, 0.8, 0.2), 25),
    Trial("loglogistic_weibull", (2, 3), 60, 200, source="weibull"),
    Trial("exponentiated(weibull)", (2, 3, 1.5), 100, 500),
    Trial("exponentiated(weibull)", (1.2, 1, 0.4), 30, censored=0.3),
    Trial("allog_exponential", (0.5, 4, 6), 150),
    Trial("apt_loglogistic", (0.5, 1.5, 1.5), 40),
    Trial("gelllog", (1, 2.5, 1, 2), 100, 100),
    Trial("generalized_gamma", (0, 0.7, 0.5), 30),
    Trial("marshall_olkin(lognormal)", (0, 1, 0.3), 50),
    Trial("gamma", (0, 1.5), 8, 500, source="lognormal"),
    Trial("cdf = (1+t)*u - t*u^2; u = 1-exp(-(x/s)^k); -1 < t < 1", (-0.5, 2, 3), 50),
    Trial("cdf = 1-exp(-((x-m)/s)^k); m real; x > m", (2, 1, 2.5), 30, 200),
    Trial("sf = 0.3*exp(-x/a) + 0.7*exp(-x/b)", (1, 4), 30),
]


def samples(trial: Trial, seed: int) -> Any:
    truth = jl.get_model(trial.source or trial.model)(*trial.truth)
    times, end = truth.sample((trial.count, trial.size), seed=seed), truth.isf(trial.censored)
    return [jl.Lifetimes(np.minimum(x, end), x <= end) for x in times] if trial.censored else times


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    seed, rows, totals = parser.parse_args().seed, [], np.zeros(4, int)
    for trial in TRIALS:
        data = samples(trial, seed)
        staged, whole = (jl.fit_batch(trial.model, data, exhaustive=e) for e in (False, True))
        lost = whole.converged & ~(staged.loglik > whole.loglik - SAME)
        counts = [
            len(whole),
            whole.converged.sum(),
            lost.sum(),
            (staged.status != whole.status).sum(),
        ]
        totals += counts
        rows.append([f"`{trial.model}`, n = {trial.size}", *map(str, counts)])
    header = ["model", "samples", "regular maxima", "lost", "other status"]
    print_table("The search in stages", header, [*rows, ["all", *map(str, totals)]])


if __name__ == "__main__":
    main()
