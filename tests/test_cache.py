import os
import stat
from concurrent.futures import ThreadPoolExecutor

import pytest

import jaxlife as jl
from jaxlife._core import cache as _cache

PROGRAM = """
import jax
from jaxlife.cli.app import run
compiled = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, *_, **__: compiled.append(event) if "backend_compile" in event else None
)
run("fit alumina --model exponential --json".split())
print(len(compiled))
"""


@pytest.fixture
def fit_with(python):
    """The command's output, and how many programs it compiled."""

    def run(home, **environment):
        output, count = python(PROGRAM, XDG_CACHE_HOME=str(home), **environment).rsplit("}", 1)
        return output, int(count)

    return run


def test_the_life_of_a_cache(fit_with, tmp_path):
    output, count = fit_with(tmp_path, JAXLIFE_NO_CACHE="1")
    assert (count, list(tmp_path.iterdir())) == (2, [])
    with ThreadPoolExecutor(2) as pool:
        assert [found for found, _ in pool.map(fit_with, [tmp_path] * 2)] == [output] * 2
    assert stat.S_IMODE((tmp_path / "jaxlife").stat().st_mode) == 0o700
    assert fit_with(tmp_path) == (output, 0)
    for file in (tmp_path / "jaxlife").iterdir():
        file.write_bytes(file.read_bytes()[:-9])
    assert fit_with(tmp_path) == (output, 2)
    assert fit_with(tmp_path) == (output, 0)


def test_an_unusable_folder_is_harmless(fit_with, tmp_path):
    (tmp_path / "file").write_text("")
    assert '"converged"' in fit_with(tmp_path / "file")[0]


@pytest.mark.quick
def test_the_oldest_programs_make_room(tmp_path, monkeypatch):
    monkeypatch.setattr(_cache, "_folder", None)
    monkeypatch.setattr(_cache, "MAX_BYTES", 2500)
    jl.enable_cache(tmp_path)
    for age, key in enumerate("abc"):
        _cache.keep(key, bytes(1000))
        os.utime(_cache._file(tmp_path, key), (age, age))
    assert [_cache.fetch(key) for key in "abc"] == [None, bytes(1000), bytes(1000)]


@pytest.mark.quick
def test_a_changed_formula_is_not_taken_from_the_cache():
    one = jl.define("changing", cumulative_hazard=lambda x, r: r * x)(1).sf(2)
    other = jl.define("changing", cumulative_hazard=lambda x, r: 2 * r * x)(1).sf(2)
    assert other == pytest.approx(one**2)
