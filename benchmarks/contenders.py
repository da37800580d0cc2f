"""Ways to fit the same samples, standard errors included. Each runs in a worker of its own."""

import ctypes
import functools
import importlib.util
import shutil
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
PEERS = Path(__file__).parent / "peers"


class Job(NamedTuple):
    model: str
    truth: tuple[float, ...]
    count: int = 5000
    size: int = 100
    censored: float = 0.0  # the share still running when the test ends


class Timing(NamedTuple):
    seconds: float  # for each fit
    loglik: Array


class Missing(Exception):
    """The peer is not installed."""


@functools.cache
def samples(job: Job) -> tuple[Array, Array]:
    import jaxlife as jl

    truth = jl.get_model(job.model)(*job.truth)
    times, end = truth.sample((job.count, job.size), seed=1), truth.isf(job.censored)
    return np.minimum(times, end), times <= end


def timed(work: Callable[[], Any], least: float = 0.3) -> Timing:
    """Short work is repeated, so that every contender meets the machine's noise alike."""
    began, calls = time.perf_counter(), 0
    while not calls or time.perf_counter() - began < least:
        loglik, calls = np.asarray(work()), calls + 1
    return Timing((time.perf_counter() - began) / calls / len(loglik), loglik)


@functools.cache
def _lifetimes(job: Job) -> Any:
    import jaxlife as jl

    times, events = samples(job)
    return list(map(jl.Lifetimes, times, events)) if job.censored else times


def jaxlife(job: Job, from_truth: bool = True) -> Timing:
    import jaxlife as jl

    model, data = jl.get_model(job.model), _lifetimes(job)
    start = dict(zip(model.parameters, job.truth, strict=True)) if from_truth else None

    def work() -> Array:
        batch = jl.fit_batch(model, data, start)
        assert len(batch.se) == len(job.truth)
        return np.where(batch.converged, batch.loglik, np.nan)

    return timed(work)


def jaxlife_search(job: Job, model: str | None = None) -> Timing:
    """Of the model that drew the samples, or of another."""
    import jaxlife as jl

    data = _lifetimes(job)
    return timed(lambda: [jl.fit(model or job.model, sample).loglik for sample in data])


def jaxlife_mean(job: Job) -> Timing:
    """Delta limits for the mean, with a new function at every call."""
    import jaxlife as jl

    fits = [jl.fit(job.model, sample) for sample in _lifetimes(job)]
    return timed(lambda: [fit.estimate(lambda d: d.mean()).se for fit in fits])


def jaxlife_study(job: Job, censoring: str | None = None) -> Timing:
    import jaxlife as jl

    model = jl.get_model(job.model)
    truth = dict(zip(model.parameters, job.truth, strict=True))

    def work() -> Array:
        with warnings.catch_warnings(action="ignore"):
            jl.simulate(model, truth, job.size, job.count, seed=1, censoring=censoring).summary()
        return np.full(job.count, np.nan)

    return timed(work)


def _in_r(method: str, job: Job, count: int) -> Timing:
    if not shutil.which("Rscript"):
        raise Missing("R")
    with tempfile.NamedTemporaryFile() as file:
        np.array([column[:count] for column in samples(job)], float).tofile(file.name)
        arguments = job.model, method, file.name, count, job.size, *job.truth
        command = ["Rscript", str(PEERS / "loops.R"), *map(str, arguments)]
        seconds, *loglik = map(float, subprocess.check_output(command).split())
    if np.isnan(loglik).all():
        raise Missing(f"R's {method}")
    return Timing(seconds / count, np.array(loglik))


def r_nlm(job: Job) -> Timing:
    return _in_r("nlm", job, 500)


def r_survreg(job: Job, from_truth: bool = True) -> Timing:
    return _in_r("survreg" if from_truth else "survreg_no_start", job, min(job.count, 300))


def r_rfast(job: Job) -> Timing:
    """It fits all the columns of a matrix at once, and gives no standard errors."""
    return _in_r("Rfast", job, job.count)


def numba_newton(job: Job) -> Timing:
    if not importlib.util.find_spec("numba"):
        raise Missing("Numba")
    from peers.llogw_numba import fit_all

    return timed(lambda: fit_all(samples(job)[0], np.array(job.truth))[0])


@functools.cache
def _c_library() -> Any:
    if not shutil.which("cc"):
        raise Missing("a C compiler")
    with tempfile.TemporaryDirectory() as folder:
        flags = "-O3 -march=native -mprefer-vector-width=512 -ffast-math -fopenmp-simd -fPIC"
        built, library = f"{folder}/llogw.o", f"{folder}/llogw.so"
        # Linked apart, or -ffast-math would turn off subnormal numbers for the whole process.
        steps = (
            [*flags.split(), "-c", PEERS / "llogw.c", "-o", built],
            ["-shared", built, "-o", library, "-lm"],
        )
        if any(subprocess.run(["cc", *map(str, step)]).returncode for step in steps):
            raise Missing("a C compiler for x86-64")
        return ctypes.CDLL(library)


def c_by_hand(job: Job) -> Timing:
    library, times = _c_library(), np.ascontiguousarray(samples(job)[0])

    def work() -> Array:
        arrays = times, np.array(job.truth), np.empty(job.count), np.empty((job.count, 4))
        library.fit_all(job.count, job.size, *(ctypes.c_void_p(a.ctypes.data) for a in arrays))
        return arrays[2]

    return timed(work)


def llogw_loss(xp: Any, theta: Array, log_x: Array) -> Any:
    """Two exponentials and one logarithm for each observation, as in the R."""
    _, c, alpha, beta = xp.exp(theta)
    u, w = xp.exp(c * (log_x - theta[0])), alpha * xp.exp(beta * log_x)
    share = 1 / (1 + u)
    return (w + log_x - xp.log((beta * w + c * u * share) * share)).sum()


def scipy_minimize(job: Job) -> Timing:
    from scipy.optimize import minimize

    loss, start, times = (
        functools.partial(llogw_loss, np),
        np.log(job.truth),
        samples(job)[0][:100],
    )
    with np.errstate(all="ignore"):
        return timed(lambda: [-minimize(loss, start, args=(np.log(x),)).fun for x in times])


@functools.cache
def _vmapped_lbfgs() -> Any:
    import jax
    import jax.numpy as jnp
    import optax

    def fit(start: Array, x: Array) -> Any:
        loss, optimizer = functools.partial(llogw_loss, jnp, log_x=jnp.log(x)), optax.lbfgs()

        def step(carry: Any) -> Any:
            theta, state, _, count = carry
            value, grad = optax.value_and_grad_from_state(loss)(theta, state=state)
            move, state = optimizer.update(
                grad, state, theta, value=value, grad=grad, value_fn=loss
            )
            return theta + move, state, jnp.linalg.norm(grad), count + 1

        first = start, optimizer.init(start), jnp.inf, 0
        theta = jax.lax.while_loop(lambda c: (c[2] > 1e-4) & (c[3] < 100), step, first)[0]
        return -loss(theta), jnp.diag(jnp.linalg.inv(jax.hessian(loss)(theta))) ** 0.5

    return jax.jit(jax.vmap(fit, (None, 0)))


def optax_vmap(job: Job) -> Timing:
    import jax

    with jax.enable_x64(True):
        return timed(lambda: _vmapped_lbfgs()(np.log(job.truth), samples(job)[0][:500])[0])


def _one_by_one(package: str, job: Job, fit: Callable[[Any, Array, Array], float]) -> Timing:
    if not importlib.util.find_spec(package.partition(".")[0]):
        raise Missing(package)
    module, pairs = importlib.import_module(package), list(zip(*samples(job), strict=True))[:10]
    with warnings.catch_warnings(action="ignore"):
        return timed(lambda: [fit(module, *pair) for pair in pairs])


def scipy_censored(job: Job) -> Timing:
    """It gives no standard errors."""

    def fit(stats: Any, x: Array, failed: Array) -> float:
        shape, scale, *delta = job.truth
        family = stats.gengamma if delta else stats.weibull_min
        data = stats.CensoredData.right_censored(x, ~failed)
        law = family(*family.fit(data, *delta, shape, floc=0, scale=scale))
        return float(law.logpdf(x[failed]).sum() + law.logsf(x[~failed]).sum())

    return _one_by_one("scipy.stats", job, fit)


def lifelines(job: Job) -> Timing:
    def fit(package: Any, x: Array, failed: Array) -> float:
        fitter = package.GeneralizedGammaFitter if len(job.truth) == 3 else package.WeibullFitter
        try:
            return float(fitter().fit(x, failed).log_likelihood_)
        except package.exceptions.ConvergenceError:
            return np.nan

    return _one_by_one("lifelines", job, fit)


def surpyval(job: Job) -> Timing:
    def fit(package: Any, x: Array, failed: Array) -> float:
        return -float(package.Weibull.fit(x, 1 - failed, init=job.truth[::-1]).neg_ll())

    return _one_by_one("surpyval", job, fit)


def jaxlife_bootstrap() -> Timing:
    import jaxlife as jl

    x = jl.datasets.load("carbon_fibres")
    return timed(lambda: [jl.fit("weibull", x).gof(2000, statistics=["ad"]).p_values["ad"]])


def scipy_bootstrap() -> Timing:
    from scipy import stats

    import jaxlife as jl

    x, options = jl.datasets.load("carbon_fibres"), {"known_params": {"loc": 0}, "statistic": "ad"}
    return timed(
        lambda: [stats.goodness_of_fit(stats.weibull_min, x, n_mc_samples=2000, **options).pvalue]
    )
