"""Whole jobs in bulk, in multiples of the time that the C takes for 5,000 LLoGW fits of 100."""

import argparse
import functools
import warnings
from typing import Any

import numpy as np

import contenders as c
from contenders import Array, Job, Timing
from harness import Entry, measure, print_table
from warm import EXPONENTIATED, LLOGW

_NEWTON_STEPS = 5


def resamples(count: int) -> Timing:
    import jaxlife as jl

    fit = jl.fit(EXPONENTIATED.model, jl.datasets.load("carbon_fibres"))
    with warnings.catch_warnings(action="ignore"):
        return c.timed(lambda: fit.bootstrap(count, kind="resample").loglik)


def bulk(options: argparse.Namespace) -> None:
    entries = {
        "`fit_batch` of LLoGW samples from the truth": Entry(c.jaxlife, (LLOGW,)),
        "`simulate` of LLoGW samples, with its summary": Entry(c.jaxlife_study, (LLOGW,)),
        "The same with `random=0.3`": Entry(c.jaxlife_study, (LLOGW, "random=0.3")),
        "Resamples of the exponentiated Weibull fit to the carbon fibres": Entry(
            resamples, (LLOGW.count,)
        ),
        "`fit_batch` of exponentiated Weibull samples with no start": Entry(
            c.jaxlife, (EXPONENTIATED, False)
        ),
        "`fit_batch` of LLoGW samples with no start": Entry(c.jaxlife, (LLOGW, False)),
    }
    found = measure({"C": Entry(c.c_by_hand, (LLOGW,))} | entries, options.rounds)
    peer = found.pop("C", None)
    rows = [
        [name, f"{r.per_second:,.0f}", f"{peer.times_faster_than(r):.3g}" if peer else ""]
        for name, r in found.items()
    ]
    print_table(
        "5,000 samples of 100, on one core", ["work", "fits a second", "time over the C's"], rows
    )


@functools.cache
def _compiled(job: Job, by_solve: bool) -> Any:
    import jax
    import jax.numpy as jnp

    import jaxlife as jl

    def solved(x: Array) -> Any:
        names = jl.get_model(job.model).parameters
        found = jl.solve(job.model, x, dict(zip(names, job.truth, strict=True)))
        return found.loglik, found.se

    def newton(x: Array) -> Any:
        loss = functools.partial(c.llogw_loss, jnp, log_x=jnp.log(x))

        def step(_: int, theta: Array) -> Array:
            return theta - jnp.linalg.solve(jax.hessian(loss)(theta), jax.grad(loss)(theta))

        theta = jax.lax.fori_loop(0, _NEWTON_STEPS, step, jnp.log(jnp.array(job.truth)))
        return -loss(theta), theta

    return jax.jit(jax.vmap(solved if by_solve else newton))


def inside_jit(job: Job, by_solve: bool, in_float64: bool) -> Timing:
    import jax

    with jax.enable_x64(in_float64):
        times = jax.numpy.asarray(c.samples(job)[0])
        return c.timed(lambda: _compiled(job, by_solve)(times)[0])


def solve(options: argparse.Namespace) -> None:
    rows = []
    for precision in ("float64", "float32"):
        entries = {
            str(ours): Entry(inside_jit, (LLOGW, ours, precision == "float64"))
            for ours in (True, False)
        }
        ours, newton = measure(entries, options.rounds).values()
        same = np.abs(ours.loglik - newton.loglik) < 1e-3
        rates = (f"{r.per_second:,.0f}" for r in (ours, newton))
        rows.append(
            [precision, *rates, f"{ours.times_faster_than(newton):.3g}", f"{same.mean():.0%}"]
        )
    header = ["precision", "`solve`", "five steps by `jax.hessian`", "ratio", "same maximum"]
    print_table(
        "5,000 LLoGW fits of 100 under jit and vmap: fits a second on one core", header, rows
    )
