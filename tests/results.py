"""One result of every kind."""

import functools
import io

import jaxlife as jl

TIMES = [0.4, 0.9, 1.3, 1.8, 2.2, 2.9, 3.1, 4.6]
STUDY = {
    "model": "weibull",
    "truth": {"shape": 2, "scale": 3},
    "sizes": [20, 30],
    "replicates": 6,
    "seed": 1,
    "censoring": "time=4",
    "derived": ["median"],
}


@functools.cache
def _fit():
    return jl.fit("weibull", jl.Lifetimes(TIMES, [1, 1, 0, 1, 1, 1, 0, 1]))


@functools.cache
def _regression(robust=False):
    table = {"arm": list("abababab"), "year": [2001, 2003, 2002, 2007, 2004, 2009, 2005, 2006]}
    data = jl.Lifetimes(TIMES, [1, 1, 0, 1, 1, 1, 0, 1], covariates=table)
    return jl.fit("weibull", data, formula="arm + scale(year)", robust=robust)


@functools.cache
def _by_group():
    rows = [f"{'NS'[i % 2]},7,{time},1" for i, time in enumerate(TIMES)]
    text = "\n".join(["site,part,time,failed", *rows, "S,8,3,0"])
    return jl.compare_batch(
        jl.read_groups(io.StringIO(text), ["site", "part"]), ["weibull", "lognormal"]
    )


MAKERS = {
    "fit": _fit,
    "boundary": lambda: jl.fit("weibull", jl.Lifetimes([1, 2], [0, 0])),
    "unbounded": lambda: jl.fit("weibull", [2, 2]),
    "batch": lambda: jl.fit_batch("weibull", {"a": TIMES, "b": [-1], "c": _fit().data}),
    "array_batch": lambda: jl.fit_batch("exponential", jl.models.exponential(1).sample((3, 5), 1)),
    "intervals": lambda: _fit().confint(method="profile"),
    "profile": lambda: _fit().profile("shape", [1, 2]),
    "bootstrap": lambda: _fit().bootstrap(8),
    "estimate": lambda: _fit().estimate(lambda d: d.sf([1, 2])),
    "gof": lambda: _fit().gof(8),
    "turnbull": lambda: jl.turnbull(
        jl.Lifetimes.intervals([0, 1, 3], [2, 4, 5], truncated_above=6)
    ),
    "ratio": lambda: jl.lr_test(jl.fit("exponential", _fit().data), _fit()),
    "comparison": lambda: jl.compare(TIMES, ["weibull", "exponential"]),
    "description": lambda: jl.describe(jl.models.loglogistic(2, 1)),
    "check": lambda: jl.check(jl.models.weibull(2, 1)),
    "study": lambda: jl.simulate(**STUDY),
    "posterior": lambda: jl.posterior("exponential", TIMES, {"rate": "gamma(shape=1, rate=1)"}),
    "own_model": lambda: jl.fit(jl.define("stored", cumulative_hazard=lambda x, r: r * x), TIMES),
    "spacings": lambda: jl.fit("weibull", _fit().data, method="mps"),
    "distance_batch": lambda: jl.fit_batch("weibull", [TIMES, _fit().data], method="lse"),
    "regression": _regression,
    "robust_regression": lambda: _regression(robust=True),
    "effects": lambda: _regression().effects(),
    "regression_batch": lambda: jl.fit_batch(
        "weibull", {"a": _regression().data, "b": TIMES}, formula="year"
    ),
    "methods_study": lambda: jl.simulate(
        **STUDY | {"censoring": "failures=15 or time=4"}, methods=["mle", "mps"]
    ).where_all_converged(),
    "batch_estimate": lambda: _by_group().batches["weibull"].estimate(lambda d: d.sf([1, 2])),
    "batch_intervals": lambda: _by_group().batches["weibull"].confint(side="lower"),
    "batch_gof": lambda: _by_group().batches["weibull"].gof(),
    "batch_comparison": _by_group,
    "study_of_models": lambda: jl.simulate(**STUDY, fit_model=["exponential", "weibull"]),
    "equivalents": lambda: jl.equivalents("rayleigh", ["weibull", "exponential"]),
    "dossier": lambda: jl.dossier(
        "weibull", TIMES, rivals=["exponential"], sizes=[20], replicates=6, bootstrap=8
    ),
}


@functools.cache
def result(kind):
    return MAKERS[kind]()
