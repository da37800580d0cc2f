"""Check a GPU's answers against the CPU's, and then time both. It ends within eight minutes.

With no GPU, the CPU stands in for one at small sizes. That tries the code, and its times say
nothing of a GPU's. The exit status is 1 if the answers differ.
"""

import argparse
import contextlib
import functools
import os
import resource
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

import jaxlife as jl
from jaxlife._core.devices import accelerators, core_count, cpus

TRUTHS = {
    "weibull": {"shape": 2.0, "scale": 3.0},
    "loglogistic_weibull": {"s": 5.5, "c": 2.5, "alpha": 0.8, "beta": 0.2},
}
SIZE, SECONDS = 100, 470
SIZES_ON_A_GPU, SIZES_ON_A_CPU = [5000, 100_000, 1_000_000, 10_000_000], [2000]
# Beyond this the CPU's rate no longer changes, and `solve` has no chunks to bound its memory.
MOST_ON_THE_CPU = MOST_SOLVED = 1_000_000
# The rows and covariates of one regression, and of a posterior.
REGRESSION_ON_A_GPU, REGRESSION_ON_A_CPU, POSTERIOR = (1_000_000, 10), (20_000, 10), (2000, 3)
# Each climb stops within 1e-4 standard errors of its maximum, and a flat sample can go either way.
LEAST_SAME_STATUS, MOST_SHIFT, MOST_ERROR_CHANGE = 0.999, 1e-3, 1e-2

Work = Callable[[str], Any]
say = functools.partial(print, flush=True)


@contextlib.contextmanager
def on(device: str) -> Iterator[str]:
    """Gives the device to ask for."""
    if device == "cpu" or accelerators():
        yield device
        return
    os.environ["JAXLIFE_LAYOUT"] = "wide"
    try:
        yield "cpu"
    finally:
        del os.environ["JAXLIFE_LAYOUT"]


def timed(work: Work, device: str) -> tuple[Any, float]:
    began = time.perf_counter()
    with on(device) as name:
        return work(name), time.perf_counter() - began


def study(model: str, count: int, censoring: str | None, device: str) -> dict[str, Any]:
    found = jl.simulate(model, TRUTHS[model], SIZE, count, censoring=censoring, device=device)
    return found.replicates(SIZE)


def columns(fits: Any) -> dict[str, Any]:
    return {"status": fits.status, "params": fits.params, "se": fits.se}


def batch(model: str, samples: Any, device: str, method: str = "mle") -> dict[str, Any]:
    return columns(jl.fit_batch(model, samples, TRUTHS[model], method=method, device=device))


def resamples(fit: Any, count: int, device: str) -> dict[str, Any]:
    return columns(fit.bootstrap(count, kind="resample", device=device))


@functools.cache
def with_covariates(rows: int, count: int) -> tuple[Any, str]:
    """Censored Weibull lifetimes, and their formula."""
    generator = np.random.default_rng(1)
    table = {f"z{index}": generator.normal(size=rows) for index in range(count)}
    life = 100 * generator.weibull(1.5, rows) * np.exp(sum(table.values()) / 5)
    end = generator.exponential(250, rows)
    return jl.Lifetimes(np.minimum(life, end), life <= end, covariates=table), " + ".join(table)


def regression(shape: tuple[int, int], device: str) -> Any:
    data, formula = with_covariates(*shape)
    return jl.fit("weibull", data, formula=formula, device=device)


def posterior(device: str) -> Any:
    data, formula = with_covariates(*POSTERIOR)
    priors = dict.fromkeys(data.covariates, "normal(0, 2)")
    priors |= {"shape": "gamma(shape=1, rate=0.1)", "scale": "lognormal(mu=4, sigma=2)"}
    return jl.posterior("weibull", data, priors, formula=formula, seed=1, device=device)


def as_batch(status: str, params: dict[str, float], se: dict[str, float]) -> dict[str, Any]:
    params, se = ({name: [value] for name, value in each.items()} for each in (params, se))
    return {"status": np.array([status]), "params": params, "se": se}


def one_regression(shape: tuple[int, int], device: str) -> dict[str, Any]:
    fit = regression(shape, device)
    return as_batch(fit.status, fit.params, fit.se)


def one_posterior(device: str) -> dict[str, Any]:
    """A seed gives the same proposals on every device, and nearly the same are accepted."""
    post = posterior(device)
    means, spreads = ({n: of(d) for n, d in post.draws.items()} for of in (np.mean, np.std))
    return as_batch(" ".join(post.cautions) or "converged", means, spreads)


def agrees(title: str, work: Work) -> bool:
    (ours, first), (again, second) = timed(work, "gpu"), timed(work, "gpu")
    theirs = timed(work, "cpu")[0]
    same = ours["status"] == theirs["status"]
    regular = same & (ours["status"] == "converged")
    (params, se), (cpu_params, cpu_se), repeated = (
        np.array([list(fits[key].values()) for key in ("params", "se")])[..., regular]
        for fits in (ours, theirs, again)
    )
    shift, change = np.abs((params - cpu_params) / cpu_se).max(), np.abs(se / cpu_se - 1).max()
    repeats = np.array_equal([params, se], repeated)
    is_right = (
        same.mean() >= LEAST_SAME_STATUS and shift < MOST_SHIFT and change < MOST_ERROR_CHANGE
    )
    cells = f"{same.mean():.2%}", f"{shift:.1e}", f"{change:.1e}", repeats, f"{first - second:.1f}"
    row(title, *cells, "agrees" if is_right and repeats else "DIFFERS")
    return bool(is_right and repeats)


def check(model: str, count: int, shape: tuple[int, int]) -> bool:
    heading(
        "Work",
        "Same status",
        "Estimates differ by, in se",
        "Errors differ by",
        "Same bits twice",
        "Compiling, s",
        "Verdict",
    )
    jobs: dict[str, Work] = {}
    for name in dict.fromkeys(["weibull", model]):
        samples = jl.get_model(name)(**TRUTHS[name]).sample((count, SIZE), seed=1)
        jobs[f"Batch of {name}"] = functools.partial(batch, name, samples)
        jobs[f"Study of {name}"] = functools.partial(study, name, count, None)
    for censoring in ("random=0.3", "progressive=10,0*78,10"):
        jobs[f"Study with {censoring}"] = functools.partial(study, "weibull", count, censoring)
    fit = jl.fit("weibull", jl.datasets.load("carbon_fibres"))
    jobs["Resamples"] = functools.partial(resamples, fit, count)
    samples = jl.models.weibull(**TRUTHS["weibull"]).sample((count, SIZE), seed=1)
    jobs["Batch by `ad`"] = functools.partial(batch, "weibull", samples, method="ad")
    jobs["A regression"] = functools.partial(one_regression, shape)
    small = regression((SIZE, 3), "cpu")
    jobs["Resamples of a regression"] = functools.partial(resamples, small, count)
    jobs["A posterior"] = one_posterior
    # Every check is run, whatever the earlier ones found.
    verdicts = [agrees(title, work) for title, work in jobs.items()]
    return all(verdicts)


def held_samples(model: str, count: int) -> jax.Array:
    """Repeats of a few, since the host draws them more slowly than a GPU should fit them."""
    few = jl.get_model(model)(**TRUTHS[model]).sample((min(count, 100_000), SIZE), seed=1)
    with jax.enable_x64(True):
        return jax.numpy.resize(jax.device_put(few), (count, SIZE)).block_until_ready()


def solver(model: str, samples: jax.Array) -> Work:
    function = jax.jit(lambda x: jl.solve(model, x, TRUTHS[model]).se)

    def work(_: str) -> Any:
        with jax.enable_x64(True):
            return jax.block_until_ready(function(samples))

    return work


def measure(title: str, count: int, work: Work, on_cpu: Work | None) -> None:
    first, second = timed(work, "gpu")[1], timed(work, "gpu")[1]
    rate = ""
    if on_cpu and count <= MOST_ON_THE_CPU:
        rate = f"{count / min(timed(on_cpu, 'cpu')[1] for _ in range(2)):,.0f}"
    stats = (accelerators() or cpus())[0].memory_stats() or {}
    card = f"{stats['peak_bytes_in_use'] / 1e6:,.0f}" if stats else ""
    host = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    row(title, f"{count:,}", f"{first:.1f}", f"{count / second:,.0f}", rate, card, f"{host:,.0f}")


def speed(model: str, sizes: list[int]) -> None:
    heading(
        "Work",
        "Samples",
        "First call, s",
        "Fits a second",
        f"On {core_count()} cores",
        "Peak so far on the card, MB",
        "On the host, MB",
    )
    for count in sizes:
        work = functools.partial(study, model, count, None)
        measure("`simulate`", count, work, work)
        try:
            samples = held_samples(model, count)
            on_host = np.asarray(samples) if count <= MOST_ON_THE_CPU else None
            jobs = (functools.partial(batch, model, each) for each in (samples, on_host))
            measure("`fit_batch` of a JAX array", count, *jobs)
            if count == MOST_SOLVED:
                measure("`solve`", count, solver(model, samples), None)
        except jax.errors.JaxRuntimeError as error:
            say(f"{count:,} samples could not be held on the device: {error}")


def speed_with_covariates(shape: tuple[int, int], count: int) -> None:
    heading("Work", "Seconds", f"On {core_count()} cores")
    small = regression((SIZE, 3), "cpu")
    jobs: dict[str, Work] = {
        "A regression of {:,} rows with {} covariates".format(*shape): functools.partial(
            regression, shape
        ),
        f"{count:,} resamples of {SIZE} rows with 3": functools.partial(resamples, small, count),
        "A posterior of {:,} rows with {}".format(*POSTERIOR): posterior,
    }
    for title, work in jobs.items():
        times = (min(timed(work, device)[1] for _ in range(2)) for device in ("gpu", "cpu"))
        row(title, *(f"{seconds:.3f}" for seconds in times))


def row(*cells: object) -> None:
    say(f"| {' | '.join(map(str, cells))} |")


def heading(*titles: str) -> None:
    say()
    row(*titles)
    row("---", *["---:"] * (len(titles) - 1))


def give_up() -> None:
    say(f"\nStopped after {SECONDS} seconds. Ask for fewer --sizes to see the rest.")
    os._exit(2)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", choices=TRUTHS, default="loglogistic_weibull")
    parser.add_argument("--sizes", type=int, nargs="+", help="Numbers of samples, least first.")
    options = parser.parse_args()
    watchdog = threading.Timer(SECONDS, give_up)
    watchdog.daemon = True
    watchdog.start()
    warnings.simplefilter("ignore", jl.JaxlifeWarning)
    if cards := accelerators():
        say(f"{cards[0].device_kind} ({len(cards)}), with JAX {jax.__version__}.")
    else:
        say("JAX finds no GPU, so the CPU stands in for one. These times say nothing of a GPU's.")
    sizes = options.sizes or (SIZES_ON_A_GPU if cards else SIZES_ON_A_CPU)
    shape = REGRESSION_ON_A_GPU if cards else REGRESSION_ON_A_CPU
    if not check(options.model, sizes[0], shape):
        return 1
    speed_with_covariates(shape, sizes[min(1, len(sizes) - 1)])
    speed(options.model, sizes)
    return 0


if __name__ == "__main__":
    sys.exit(main())
