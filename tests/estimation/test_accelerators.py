"""The accelerator's layout, run on the CPU: its answers, and what crosses to and from the host."""

import dataclasses
import functools
import os
import types

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxlife as jl
from jaxlife._core import compiling, devices, paging, runtime
from jaxlife.distributions import sampling
from jaxlife.distributions.public.model import spec_of
from jaxlife.estimation.engine import paged_fits, pages
from jaxlife.estimation.objectives.likelihood import DENSITY, SURVIVAL

TRUTH = {"shape": 2.0, "scale": 3.0}


@dataclasses.dataclass
class Traffic:
    up: int = 0
    down: int = 0
    calls: int = 0
    placed: int = 0  # columns of rows


def measured(monkeypatch, work):
    """Results, and the traffic of a second run, in the wide layout.

    What would run on the CPU beside a real accelerator is not counted.
    """
    traffic, put = Traffic(), jax.device_put
    start, paged = compiling.Executable.start, paging.PagedProgram.__call__

    def started(self, *arguments):
        if devices.is_wide():
            leaves = [a for a in jax.tree.leaves(arguments) if not isinstance(a, jax.Array)]
            traffic.up += sum(np.asarray(leaf).nbytes for leaf in leaves)
            traffic.calls += 1
        return start(self, *arguments)

    def placed(array, device):
        if devices.is_wide() and not isinstance(array, jax.Array):
            traffic.up += array.nbytes
            traffic.placed += array.ndim == 1
        return put(array, device)

    def fetched(array):
        traffic.down += array.nbytes * devices.is_wide()
        return np.asarray(array)

    def on_the_cpu(*arguments):
        with devices.running_on(devices.cpu_place(devices.place_for())):
            return paged(*arguments)

    with monkeypatch.context() as patch:
        patch.setenv("JAXLIFE_LAYOUT", "wide")
        work()
        patch.setattr(compiling.Executable, "start", started)
        patch.setattr(paging.PagedProgram, "__call__", on_the_cpu)
        patch.setattr(jax, "device_put", placed)
        patch.setattr(runtime, "np", types.SimpleNamespace(asarray=fetched))
        return work(), traffic


def test_one_fit_moves_kilobytes(monkeypatch, carbon):
    fit, traffic = measured(monkeypatch, lambda: jl.fit("weibull", carbon))
    assert fit.params == pytest.approx(jl.fit("weibull", carbon).params, rel=1e-10)
    assert traffic.up + traffic.down < 200_000
    assert traffic.placed == 2
    assert traffic.calls <= 4


def test_the_rows_are_sent_once_for_a_whole_search(monkeypatch):
    times = jl.datasets.load("relief_times")
    fit, traffic = measured(monkeypatch, lambda: jl.fit("burr12", times))
    narrow = jl.fit("burr12", times)
    assert (fit.status, fit.cautions) == (narrow.status, narrow.cautions)
    assert fit.loglik == pytest.approx(narrow.loglik, abs=1e-8)
    assert traffic.placed == 2
    assert traffic.calls < 40
    assert traffic.up + traffic.down < 2_000_000


def test_the_rows_are_sent_once_for_a_whole_profile(monkeypatch, weibull_fit):
    limits, traffic = measured(monkeypatch, lambda: weibull_fit.confint(method="profile"))
    assert_allclose(limits["shape"], weibull_fit.confint(method="profile")["shape"], rtol=1e-7)
    assert traffic.placed == 2
    assert traffic.calls < 40
    assert traffic.up + traffic.down < 1_000_000


def test_a_long_sample_is_shared_among_lanes(monkeypatch):
    times = jl.models.weibull(**TRUTH).sample(20_003, seed=1)
    data = jl.Lifetimes(times, np.arange(len(times)) % 3 > 0)
    fit, traffic = measured(monkeypatch, lambda: jl.fit("weibull", data, TRUTH))
    narrow = jl.fit("weibull", data, TRUTH)
    assert fit.params == pytest.approx(narrow.params, rel=1e-10)
    assert fit.se == pytest.approx(narrow.se, rel=1e-9)
    assert traffic.placed == 2
    assert traffic.calls <= 4


@pytest.mark.parametrize("start", ["truth", "search"])
def test_a_study_draws_and_fits_without_moving_its_samples(monkeypatch, start):
    size, replicates = 410, 400

    def study():
        return jl.simulate("weibull", TRUTH, size, replicates, start=start).replicates(size)

    found, traffic = measured(monkeypatch, study)
    narrow = study()
    assert_allclose(found["loglik"], narrow["loglik"], rtol=1e-10)
    assert_allclose(found["params"]["shape"], narrow["params"]["shape"], rtol=1e-8)
    assert traffic.placed == 0
    assert traffic.calls <= 6
    assert traffic.up + traffic.down < 8 * size * replicates


@pytest.mark.parametrize(
    "censoring",
    [
        "random=0.3",
        "uniform=6",
        "time=3",
        "failures=70 or time=3",
        "progressive=5,0*40,15,0*37,1*1",
    ],
)
def test_a_censored_study_stays_on_the_device(monkeypatch, censoring):
    size = 101 if "progressive" in censoring else 100

    def study():
        return jl.simulate("weibull", TRUTH, size, 5000, censoring=censoring)

    found, traffic = measured(monkeypatch, study)
    assert traffic.placed == 0
    assert traffic.up + traffic.down < 1_500_000
    # The samples are drawn again on the host, and fitted by its loop.
    again = jl.fit_batch("weibull", [found.sample(i, size) for i in range(0, 5000, 250)], TRUTH)
    assert_allclose(found.replicates(size)["loglik"][::250], again.loglik, rtol=1e-10)


@pytest.mark.parametrize("kind", ["parametric", "resample"])
@pytest.mark.parametrize("censored", [False, True], ids=["complete", "censored"])
def test_a_bootstrap_stays_on_the_device(monkeypatch, carbon, kind, censored):
    ends = np.random.default_rng(0).uniform(1, 7, len(carbon)) if censored else np.inf
    fit = jl.fit("weibull", jl.Lifetimes(np.minimum(carbon, ends), carbon < ends))

    def refits(replicates=2000):
        return fit.bootstrap(replicates, kind=kind)

    drawn, traffic = measured(monkeypatch, refits)
    assert_allclose(*(b.confint(method="bca")["shape"] for b in (drawn, refits())), rtol=1e-8)
    # Resamples share one copy of the times of each term.
    assert traffic.placed == (1 + censored if kind == "resample" else 0)
    assert traffic.up + traffic.down < 600_000
    if kind == "parametric":
        assert_allclose(drawn.loglik[:100], refits(100).loglik, rtol=1e-10)


def regression(rows, columns):
    rng = np.random.default_rng(0)
    table = {f"z{index}": rng.normal(size=rows) for index in range(columns)}
    life, end = rng.weibull(2, rows) * np.exp(table["z0"] / 2), rng.exponential(3, rows)
    return jl.Lifetimes(np.minimum(life, end), life < end, covariates=table), " + ".join(table)


@pytest.mark.parametrize("columns", [1, 10], ids=["traced", "stepped by the host"])
def test_a_regression_sends_its_rows_once(monkeypatch, columns):
    data, formula = regression(10_000, columns)
    fit, traffic = measured(monkeypatch, lambda: jl.fit("weibull", data, formula=formula))
    narrow = jl.fit("weibull", data, formula=formula)
    assert fit.params == pytest.approx(narrow.params, abs=1e-10)
    assert fit.se == pytest.approx(narrow.se, rel=1e-6)
    # The times, the weights and the design, each padded at most twofold, and a summary of them.
    rows = 8 * len(data) * (columns + 2)
    assert rows / 2 < traffic.up < 2.5 * rows
    assert traffic.down < 50_000
    assert traffic.calls <= (2 if columns == 1 else 24)


def test_the_resamples_of_a_regression_share_its_rows(monkeypatch):
    data, formula = regression(200, 2)
    fit = jl.fit("weibull", data, formula=formula)
    drawn, traffic = measured(monkeypatch, lambda: fit.bootstrap(2000, kind="resample"))
    # The host draws so few, and its loop fits them.
    few = fit.bootstrap(50, kind="resample")
    assert_allclose(drawn.loglik[:50], few.loglik, rtol=1e-10)
    assert_allclose(drawn.se["z1"][:50], few.se["z1"], rtol=1e-3)
    assert traffic.calls == 2
    # One weight for each row of each resample would be 3.2 MB.
    assert traffic.up < 400_000
    assert traffic.down < 800_000


@pytest.mark.parametrize("columns", [0, 2])
def test_a_posterior_sends_its_rows_once(monkeypatch, columns):
    data, formula = regression(5000, 2)
    priors = dict.fromkeys(TRUTH, "gamma(shape=1, rate=0.1)")
    priors |= dict.fromkeys(["z0", "z1"][:columns], "normal(0, 2)")

    def draw():
        return jl.posterior("weibull", data, priors, 1000, formula=formula if columns else None)

    post, traffic = measured(monkeypatch, draw)
    assert_allclose(post.draws["shape"], draw().draws["shape"], rtol=1e-7)
    # Each of two terms has a call for each step of the search for modes, and a few for the draws.
    assert traffic.calls < 100
    assert traffic.up < 2.5 * 8 * len(data) * (columns + 2) + 300_000
    assert traffic.down < 200_000


@pytest.mark.parametrize("method", ["cvm", "mps", "percentile"])
def test_any_method_sorts_and_fits_a_study_on_the_device(monkeypatch, method):
    size, replicates = 410, 300

    def study():
        return jl.simulate("weibull", TRUTH, size, replicates, methods=[method])

    found, traffic = measured(monkeypatch, study)
    assert traffic.placed == 0
    assert traffic.calls <= 4
    assert traffic.up + traffic.down < 8 * size * replicates / 4
    fits = found.replicates(size)
    again = jl.fit_batch("weibull", [found.sample(i, size) for i in range(5)], TRUTH, method=method)
    assert_allclose(fits["loglik"][:5], again.loglik, rtol=1e-8)
    assert_allclose(fits["params"]["shape"][:5], again.params["shape"], rtol=1e-7)
    assert_allclose(fits["se"]["shape"][:5], again.se["shape"], rtol=1e-4)


@pytest.mark.parametrize("size", [100, 87])
def test_a_batch_sends_neither_padding_nor_weights_of_one(monkeypatch, size):
    samples = jl.models.weibull(**TRUTH).sample((5000, size), seed=2)
    batch, traffic = measured(monkeypatch, lambda: jl.fit_batch("weibull", samples, TRUTH))
    assert batch.converged.all()
    assert samples.nbytes < traffic.up < samples.nbytes + 500_000


def test_a_jax_array_is_fitted_where_it_lies(monkeypatch, tmp_path):
    samples = jl.models.weibull(**TRUTH).sample((5000, 87), seed=2).astype(np.float32)
    samples[[3, 4000], 5] = np.nan, -1
    held = jax.numpy.asarray(samples)
    batch, traffic = measured(monkeypatch, lambda: jl.fit_batch("weibull", held))
    assert traffic.placed == 0
    assert traffic.down < samples.nbytes / 2
    plain = jl.fit_batch("weibull", samples)
    assert batch.status.tolist() == plain.status.tolist()
    assert_allclose(batch.params["shape"], plain.params["shape"], rtol=1e-8)
    assert batch[4000].message == plain[4000].message
    assert batch[4001].loglik == pytest.approx(plain[4001].loglik)
    jl.save(batch, tmp_path / "batch")
    assert jl.load(tmp_path / "batch")[4001].loglik == batch[4001].loglik


@pytest.mark.parametrize("design", [{}, {"entry": 0.5}], ids=["on the device", "on the host"])
def test_chunks_change_no_bit(monkeypatch, design):
    """Samples of 54 have up to 50 failures, or more, so their chunks differ in their shapes."""
    monkeypatch.setenv("JAXLIFE_LAYOUT", "wide")
    whole, single = (
        jl.simulate(
            "exponential", {"rate": 2}, 54, 40, censoring="random=0.08", chunk=chunk, **design
        )
        for chunk in (None, 1)
    )
    np.testing.assert_equal(whole.replicates(54), single.replicates(54))


def test_slow_fits_rejoin_the_queue(monkeypatch):
    samples = jl.models.weibull(**TRUTH).sample((250, 20), seed=2)
    start = {"shape": np.geomspace(0.02, 20, 250)[np.arange(250) * 77 % 250], "scale": 3}
    plain = jl.fit_batch("weibull", samples, start)
    monkeypatch.setenv("JAXLIFE_LAYOUT", "wide")
    monkeypatch.setattr(pages, "_MOST_ROWS_IN_A_PASS", 1024)
    assert_allclose(jl.fit_batch("weibull", samples, start).se["shape"], plain.se["shape"], 1e-9)
    assert_allclose(jl.solve("weibull", samples, start).se["shape"], plain.se["shape"], 1e-3)


def test_subnormal_times_give_the_fit_of_the_cpu(monkeypatch):
    samples = jl.models.weibull(**TRUTH).sample((40, 20), seed=2)
    samples[0, 0] = 1e-310
    plain = jl.fit_batch("weibull", samples, TRUTH)
    monkeypatch.setenv("JAXLIFE_LAYOUT", "wide")
    assert_allclose(jl.fit_batch("weibull", samples, TRUTH).loglik, plain.loglik, rtol=1e-10)


def test_one_stream_has_the_budget_whatever_the_cores(monkeypatch):
    monkeypatch.setenv("JAXLIFE_LAYOUT", "wide")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    done = {}
    jl.simulate("weibull", TRUTH, 100, 5000, progress=done.setdefault)
    assert list(done) == [5000]
    assert runtime.in_chunks(5000, 8000, lambda *span: span) == [(0, 5000)]
    # A censored row takes 73 bytes on the host.
    assert pages.chunk_capacity()[1] * 73 < devices.memory_budget()


def test_drawn_samples_can_still_be_examined_on_the_host(monkeypatch):
    def study():
        with pytest.warns(jl.JaxlifeWarning):
            return jl.simulate("lomax", {"shape": 3, "scale": 2}, 12, 40).replicates(12)

    found, narrow = measured(monkeypatch, study)[0], study()
    assert set(narrow["status"]) == {"converged", "boundary"}
    assert list(found["status"]) == list(narrow["status"])
    assert_allclose(found["loglik"], narrow["loglik"], atol=1e-8)


def test_pages_come_in_a_few_sizes(monkeypatch):
    monkeypatch.setenv("JAXLIFE_LAYOUT", "wide")
    counts = np.unique(np.geomspace(1, 1e6, 200).astype(int)).tolist()
    assert len({pages.format_for([DENSITY], [100], fits) for fits in counts}) == 5
    assert len({pages.format_for([DENSITY], [rows], 1) for rows in counts}) == 18


def test_fitting_and_sampling_lower_for_cuda(monkeypatch):
    monkeypatch.setenv("JAXLIFE_LAYOUT", "wide")
    spec, terms = spec_of("gelllog"), (DENSITY, SURVIVAL)
    layout, rows, fits = pages.format_for(terms, [100, 1], 4000)
    key, table, one = np.zeros(2, np.uint32), np.zeros((7, 512)), np.uint32(1)
    programs = [
        (
            functools.partial(paged_fits.page_fits, spec.kernel, spec.slots, layout),
            ([[np.zeros(rows)] * 2] * 2, np.zeros((2 * len(spec.slots) + 8, fits)), np.zeros(12)),
        ),
        (functools.partial(sampling.draw_page, 2500, 100), (one, one, one, key, table)),
        (sampling.draw_block, (np.zeros((2, 64)), key, table, np.array(True))),
        (lambda key: jl.models.gelllog(1, 2.5, 1, 2).sample(100, key), (key,)),
    ]
    for function, arguments in programs:
        with jax.enable_x64(True):
            exported = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments)
        assert exported.platforms == ("cuda",)
        assert "callback" not in exported.mlir_module()
