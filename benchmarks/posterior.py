"""Effective draws a second in a study of Weibull posteriors, beside R and BlackJAX.

jaxlife's time includes its search, diagnostics and summaries. The peers' times include none of
those, and BlackJAX is handed each posterior's mode and curvature for nothing.
"""

import argparse
import functools
import importlib.util
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from typing import Any

import numpy as np

from contenders import PEERS, Array, Job, Missing, Timing, samples, timed
from harness import Entry, measure, print_table

JOB = Job("weibull", (2.0, 3.0), count=1000)
PRIOR, DRAWS = "gamma(shape=1, rate=0.1)", 4000
# The peers are timed on so many of the samples.
PEER_SAMPLES = 64
# A quarter of a period in two steps, which makes a normal posterior's draws independent.
LEAPFROG_STEPS, LEAPFROG_SIZE = 2, 0.9


def _per_effective_draw(seconds: float, draws: Array) -> Timing:
    """From the seconds for one sample, and (parameters, samples, draws). The lesser size counts."""
    from jaxlife.inference.bayes.diagnostics import mixing

    return Timing(seconds / mixing(draws).ess.min(0).mean(), draws[0].mean(-1))


def jaxlife() -> Timing:
    from jaxlife.data.rows import Complete
    from jaxlife.distributions.public.model import spec_of
    from jaxlife.inference.bayes.batch import posterior_summaries
    from jaxlife.inference.bayes.priors import checked_priors
    from jaxlife.inference.bayes.sampler import sampled
    from jaxlife.inference.limits.intervals import Confidence

    spec, source = spec_of(JOB.model), Complete(samples(JOB)[0])
    priors = checked_priors(spec, dict.fromkeys(spec.parameters, PRIOR))
    given = priors, np.array([0, 1], np.uint32), np.arange(JOB.count)

    def study() -> Array:
        found = posterior_summaries(spec, source, *given, Confidence(0.95), {}, DRAWS)
        assert found.is_sound.all()
        return found.estimate[0]

    some = sampled(spec, source.span(0, PEER_SAMPLES), *given, DRAWS)
    draws = np.concatenate([part.values for part in some], 1)
    return _per_effective_draw(timed(study).seconds, draws)


def metropolis() -> Timing:
    if not shutil.which("Rscript"):
        raise Missing("R")
    with tempfile.NamedTemporaryFile() as times, tempfile.NamedTemporaryFile() as out:
        samples(JOB)[0].tofile(times.name)
        arguments = times.name, JOB.size, PEER_SAMPLES, DRAWS, out.name
        command = ["Rscript", str(PEERS / "metropolis.R"), *map(str, arguments)]
        seconds = float(subprocess.check_output(command))
        draws = np.fromfile(out.name).reshape(PEER_SAMPLES, 2, DRAWS).swapaxes(0, 1)
    return _per_effective_draw(seconds / PEER_SAMPLES, draws)


@functools.cache
def _blackjax(kind: str) -> Callable[[], Any]:
    import blackjax
    import jax
    import jax.numpy as jnp

    def log_posterior(p: Any, logs: Any) -> Any:
        z = jnp.exp(p[0]) * (logs - p[1])
        return (p[0] + z - jnp.exp(z)).sum() + (p - 0.1 * jnp.exp(p)).sum()

    def laplace(logs: Any) -> tuple[Any, Any]:
        def newton(p: Any, _: None) -> tuple[Any, Any]:
            covariance = jnp.linalg.inv(-jax.hessian(log_posterior)(p, logs))
            return p + covariance @ jax.grad(log_posterior)(p, logs), covariance

        mode, covariances = jax.lax.scan(newton, jnp.log(jnp.array(JOB.truth)), length=8)
        return mode, jnp.linalg.cholesky(covariances[-1])

    def chain(key: Any, logs: Any, mode: Any, root: Any) -> Any:
        def density(white: Any) -> Any:
            return log_posterior(mode + root @ white, logs)

        sampler = {
            "NUTS": lambda: blackjax.nuts(density, LEAPFROG_SIZE, jnp.ones(2)),
            "HMC": lambda: blackjax.hmc(density, LEAPFROG_SIZE, jnp.ones(2), LEAPFROG_STEPS),
            "random walk": lambda: blackjax.normal_random_walk(density, jnp.full(2, 1.68)),
            "independence": lambda: blackjax.irmh(
                density,
                lambda key: 1.2 * jax.random.normal(key, (2,)),
                lambda _, new: -0.5 * ((new.position / 1.2) ** 2).sum(),
            ),
        }[kind]()

        def step(state: Any, key: Any) -> tuple[Any, Any]:
            state = sampler.step(key, state)[0]
            return state, state.position

        white = jax.lax.scan(step, sampler.init(jnp.zeros(2)), jax.random.split(key, DRAWS))[1]
        return jnp.exp(mode + white @ root.T).T

    logs = jnp.log(samples(JOB)[0][:PEER_SAMPLES])
    given = jax.random.split(jax.random.key(1), len(logs)), logs, *jax.jit(jax.vmap(laplace))(logs)
    return functools.partial(jax.jit(jax.vmap(chain)).lower(*given).compile(), *given)


def blackjax(kind: str) -> Timing:
    if not importlib.util.find_spec("blackjax"):
        raise Missing("BlackJAX")
    import jax

    with jax.enable_x64(True):
        found = timed(_blackjax(kind))
    return _per_effective_draw(found.seconds, found.loglik.swapaxes(0, 1))


def posterior(options: argparse.Namespace) -> None:
    entries = {"jaxlife": Entry(jaxlife), "R, random walk": Entry(metropolis)}
    for kind in ("independence", "random walk", "HMC", "NUTS"):
        entries[f"BlackJAX, {kind}"] = Entry(blackjax, (kind,))
    found = measure(entries, options.rounds)
    rows = [
        [
            name,
            f"{record.per_second:,.0f}",
            f"{found['jaxlife'].times_faster_than(record):.3g}",
            f"{np.abs(record.loglik - found['jaxlife'].loglik).mean():.4f}",
        ]
        for name, record in found.items()
    ]
    header = ["On one core", "effective draws a second", "ratio", "gap in the shape's mean"]
    print_table(f"{JOB.count:,} Weibull posteriors of {JOB.size} times", header, rows)
