"""The accelerator's layout, run on the CPU: its answers, and what crosses to and from the host."""

import dataclasses
import functools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxlife as jl
from jaxlife._core import compiling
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
    placed: int = 0  # arrays that were sent to stay


def measured(monkeypatch, work):
    """Results, and the traffic of a second run, in the wide layout.

    A result of a program counts as fetched unless it is later handed to another.
    """
    traffic, results, put = Traffic(), {}, jax.device_put

    def counted(method):
        def spy(self, *arguments):
            for leaf in jax.tree.leaves(arguments):
                results.pop(id(leaf), None)
                traffic.up += 0 if isinstance(leaf, jax.Array) else np.asarray(leaf).nbytes
            found = method(self, *arguments)
            results.update((id(leaf), leaf) for leaf in jax.tree.leaves(found))
            traffic.calls += 1
            return found

        return spy

    def placed(array):
        traffic.up, traffic.placed = traffic.up + array.nbytes, traffic.placed + 1
        return put(array)

    with monkeypatch.context() as patch:
        patch.setenv("JAXLIFE_LAYOUT", "wide")
        work()
        for name in ("start", "__call__"):
            patch.setattr(compiling.Executable, name, counted(getattr(compiling.Executable, name)))
        patch.setattr(jax, "device_put", placed)
        found = work()
    traffic.down = sum(leaf.nbytes for leaf in results.values())
    return found, traffic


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
    assert traffic.placed == 4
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


@pytest.mark.parametrize("kind", ["parametric", "resample"])
def test_a_bootstrap_sends_each_replicate_at_most_once(monkeypatch, weibull_fit, kind):
    def limits():
        return weibull_fit.bootstrap(500, kind=kind)

    drawn, traffic = measured(monkeypatch, limits)
    assert_allclose(*(b.confint(method="bca")["shape"] for b in (drawn, limits())), rtol=1e-8)
    assert traffic.placed == (0 if kind == "parametric" else 2)
    assert traffic.calls <= 4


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
    assert len({pages.format_for([DENSITY], [100], fits) for fits in counts}) == 6
    assert len({pages.format_for([DENSITY], [rows], 1) for rows in counts}) == 18


def test_fitting_and_sampling_lower_for_cuda(monkeypatch):
    monkeypatch.setenv("JAXLIFE_LAYOUT", "wide")
    spec, terms = spec_of("gelllog"), (DENSITY, SURVIVAL)
    layout, rows, fits = pages.format_for(terms, [100, 1], 4000)
    key, table, one = np.zeros(2, np.uint32), np.zeros((7, 512)), np.uint32(1)
    programs = [
        (
            functools.partial(paged_fits.page_fits, spec.family, spec.slots, layout),
            ([[np.zeros(rows)] * 2] * 2, np.zeros((2 * len(spec.slots) + 8, fits)), np.zeros(11)),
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
