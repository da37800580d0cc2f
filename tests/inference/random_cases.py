"""Random models and data for the tests of what must always hold, with a likelihood of their own.

Each seed is one case. Set JAXLIFE_SEEDS to a range such as 0:500, to hunt wider than CI does.
"""

import dataclasses
import os

import numpy as np
from scipy import special, stats

import jaxlife as jl


def seeds(*usual):
    given = os.environ.get("JAXLIFE_SEEDS")
    return list(range(*map(int, given.split(":")))) if given else usual


def weibull(x, shape, scale):
    hazard = (np.maximum(x, 0) / scale) ** shape
    return np.where(x > 0, np.log(shape / x * hazard) - hazard, -np.inf), -hazard


def lognormal(x, mu, sigma):
    z = (np.log(np.maximum(x, 0)) - mu) / sigma
    logpdf = -z * z / 2 - np.log(x * sigma * np.sqrt(2 * np.pi))
    return np.where(x > 0, logpdf, -np.inf), special.log_ndtr(-z)


def loglogistic(x, shape, scale):
    z = shape * np.log(x / scale)
    return np.log(shape / x) + z - 2 * np.logaddexp(0, z), -np.logaddexp(0, z)


def gamma(x, shape, rate):
    logpdf = shape * np.log(rate * x) - rate * x - special.gammaln(shape) - np.log(x)
    return logpdf, np.log(special.gammaincc(shape, rate * x))


def exponentiated_weibull(x, shape, scale, power):
    log_z = shape * np.log(x / scale)
    z = np.exp(log_z)
    logcdf = np.select([z < 1e-15, z < 1], [log_z, np.log(-np.expm1(-z))], np.log1p(-np.exp(-z)))
    logpdf = np.log(power * shape / x) + (log_z - logcdf) - z + power * logcdf
    return logpdf, np.log(-np.expm1(power * logcdf))


def cured_weibull(x, shape, scale, cure):
    logpdf, logsf = weibull(x, shape, scale)
    return logpdf + np.log1p(-cure), np.logaddexp(np.log(cure), np.log1p(-cure) + logsf)


# The log density and log survival function of each, by its parameters in order.
MODELS = {
    "weibull": weibull,
    "lognormal": lognormal,
    "loglogistic": loglogistic,
    "gamma": gamma,
    "exponentiated(weibull)": exponentiated_weibull,
    "cure(weibull)": cured_weibull,
    "shifted(weibull)": lambda x, shape, scale, threshold: weibull(x - threshold, shape, scale),
    "shifted(lognormal)": lambda x, mu, sigma, threshold: lognormal(x - threshold, mu, sigma),
}
KINDS = ("complete", "right", "stopped", "interval", "left", "entry", "truncated")


@dataclasses.dataclass(frozen=True)
class Table:
    lower: np.ndarray
    upper: np.ndarray
    entry: np.ndarray
    above: np.ndarray
    counts: np.ndarray
    load: np.ndarray

    def data(self, unit=1.0, load=None):
        return jl.Lifetimes.intervals(
            self.lower * unit,
            self.upper * unit,
            entry=self.entry * unit,
            truncated_above=self.above * unit,
            weight=self.counts,
            covariates=None if load is None else {"load": load},
        )

    def written_out(self, rng):
        """One row for each unit, in a random order."""
        rows = rng.permutation(np.repeat(np.arange(len(self.counts)), self.counts))
        table = Table(*(column[rows] for column in dataclasses.astuple(self)))
        return dataclasses.replace(table, counts=np.ones(len(rows), int))

    @property
    def failures(self):
        return self.counts @ (self.lower == self.upper)

    def loglik(self, tails):
        def between(first, last):
            start = np.where(first > 0, tails(first)[1], 0)
            return start + np.log(
                -np.expm1(np.where(last < np.inf, tails(last)[1] - start, -np.inf))
            )

        with np.errstate(all="ignore"):
            seen = between(np.maximum(self.lower, self.entry), self.upper)
            seen = np.where(self.lower == self.upper, tails(self.lower)[0], seen)
            total = self.counts @ (seen - between(self.entry, self.above))
        return total if np.isfinite(total) else -np.inf


def table_of(kind, rng):
    size = rng.integers(12, 60)
    load = rng.normal(size=size).round(2)
    shape = rng.uniform(0.8, 5)
    law = [stats.weibull_min(shape), stats.lognorm(1 / shape), stats.gamma(shape, scale=1 / shape)]
    times = 10 * law[rng.integers(3)].rvs(size, random_state=rng) * np.exp(0.1 * load)
    lower = upper = (rng.uniform(0, 3) + times).round(2) + 0.01
    entry, above = np.zeros(size), np.full(size, np.inf)
    if kind in ("right", "entry"):
        upper = np.where(rng.random(size) < 0.3, np.inf, upper)
    if kind == "stopped":
        end = np.quantile(lower, rng.uniform(0.4, 0.9)).round(1)
        lower, upper = np.minimum(lower, end), np.where(lower > end, np.inf, upper)
    if kind == "interval":
        lower, upper = (
            2 * np.floor(lower / 2),
            np.where(lower < 16, 2 * np.floor(lower / 2) + 2, np.inf),
        )
    if kind == "left":
        limit = np.quantile(lower, 0.25).round(1)
        lower, upper = np.where(lower < limit, 0, lower), np.maximum(upper, limit)
    if kind == "entry":
        entry = (lower * rng.uniform(0, 0.7, size)).round(2) * (rng.random(size) < 0.6)
    if kind == "truncated":
        above = np.ceil(upper * rng.uniform(1.1, 3, size))
    return Table(lower, upper, entry, above, rng.integers(1, 4, size), load)


def case(seed, models=tuple(MODELS)):
    """A model, a table of data, and a generator for whatever else is needed."""
    rng = np.random.default_rng(seed)
    kind = KINDS[seed // len(models) % len(KINDS)]
    return models[seed % len(models)], table_of(kind, rng), rng
