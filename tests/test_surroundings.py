"""JAX's settings, the compiler, threads and forks."""

import threading
import warnings

import jax
import numpy as np
import optax
import pytest

import jaxlife as jl
from jaxlife._core.checking import Trial
from jaxlife._core.compiling import Executable
from jaxlife._core.errors import silenced, warn
from jaxlife._core.runtime import thread_map
from results import TIMES

STRICT = {
    "JAX_NUMPY_RANK_PROMOTION": "raise",
    "JAX_NUMPY_DTYPE_PROMOTION": "strict",
    "JAX_DISABLE_JIT": "1",
    "JAX_TRANSFER_GUARD": "disallow",
    "JAX_DEBUG_NANS": "1",
    "JAX_DEBUG_INFS": "1",
}
UNDER_STRICT = f"""
import jax, numpy as np, jaxlife as jl
from scipy import stats
close, x = np.testing.assert_allclose, np.array({TIMES})
for model in ("exponential", "sf = exp(-rate*x)"):
    fit = jl.fit(model, x)
    close(fit.params["rate"], 1 / x.mean())
low, high = fit.confint(method="profile")["rate"]
close(2 * (fit.loglik - 8 * np.log(high) + high * x.sum()), stats.chi2(1).ppf(0.95), 1e-4)
close(fit.estimate(lambda d: d.sf(1.0)).se, fit.se["rate"] * np.exp(-1 / x.mean()))
close([fit.distribution.mean(), fit.distribution.skewness()], [x.mean(), 2])
close(jl.special.log_gammainc(2.0, np.zeros(2)), stats.gamma(2).logcdf(1))
study = jl.simulate("exponential", {{"rate": 2}}, 20, 30, jax.device_put(np.uint32([0, 1])))
assert study.summary()[0]["converged"] == 30
slope = jax.grad(lambda rate: jl.loglik(jl.models.exponential(rate), x))
with jax.transfer_guard("allow"):
    close(slope(2.0), 4 - x.sum(), 1e-5)
config = jax.config
assert config.jax_debug_nans and config.jax_disable_jit and not config.jax_enable_x64
assert config.jax_numpy_rank_promotion == "raise"
"""
AFTER_FORK = """
import multiprocessing, concurrent.futures as futures, jax
{first}
def attempt():
    import jaxlife as jl
    try:
        return jl.models.exponential(1).sf(0.0)
    except RuntimeError as error:
        return error
{then}
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply_async(attempt).get(100))
"""


def test_jaxs_strict_settings_neither_break_anything_nor_change(python):
    python(UNDER_STRICT, **STRICT)


@pytest.mark.parametrize(
    ("first", "then", "printed"),
    [
        ("", "attempt()", '"spawn"'),
        ("jax.devices()", "", '"spawn"'),
        ("import jaxlife.models", "", "1.0"),
    ],
    ids=["after a use", "before the import", "before JAX starts"],
)
def test_a_forked_process_works_or_says_why_not(python, first, then, printed):
    assert printed in python(AFTER_FORK.format(first=first, then=then))


def test_a_pool_that_was_forked_before_the_first_use(python):
    program = """
import multiprocessing, concurrent.futures as futures, jax, jaxlife as jl
jax.devices()
with futures.ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
    pool.submit(abs, 1).result()
    print(jl.simulate("exponential", {"rate": 2}, 20, 50, executor=pool).summary()[0]["converged"])
"""
    assert python(program) == "50\n"


@pytest.mark.quick
def test_silence_covers_its_own_work_and_no_other_thread():
    with warnings.catch_warnings(record=True, action="always") as caught, silenced():
        thread_map(warn, ["ours", "ours too"])
        (other := threading.Thread(target=warn, args=["theirs"])).start()
        other.join()
    assert [str(warning.message) for warning in caught] == ["theirs"]


def test_a_study_leaves_warnings_on():
    before = list(warnings.filters)
    jl.simulate("weibull", {"shape": 2, "scale": 3}, 20, 16, interval="profile", chunk=2)
    assert not [
        f
        for f in warnings.filters
        if f not in before and f[0] == "ignore" and f[2] is jl.JaxlifeWarning
    ]


@pytest.mark.quick
@pytest.mark.parametrize("dropped", ["vector_width", "hlo_passes", "xla_"])
def test_a_compiler_may_drop_our_options(monkeypatch, dropped):
    compile_ = jax.stages.Lowered.compile

    def without(self, options=None):
        return compile_(self, {k.replace(dropped, "gone"): v for k, v in (options or {}).items()})

    monkeypatch.setattr(jax.stages.Lowered, "compile", without)
    executable = Executable(lambda x: 2 * x, np.ones(())).prepare(lambda: Trial([np.ones(())]))
    assert float(executable.start(np.array(3.0))) == 6


def test_an_optimizer_that_needs_special_parameters_is_refused():
    optimizer = optax.lookahead(optax.adam(0.05), 5, 0.5)
    with pytest.raises(jl.InputError, match="optimizer cannot be used"):
        jl.fit("weibull", TIMES, {"shape": 2, "scale": 1}, optimizer=optimizer)
