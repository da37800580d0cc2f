import os
import stat
from concurrent.futures import ThreadPoolExecutor

import jax.numpy as jnp
import numpy as np
import pytest

import jaxlife as jl
from jaxlife._core import cache as _cache
from jaxlife._core.tally import compiled
from jaxlife.cli.app import run

PROGRAM = """
import jax
from jaxlife._core import tally
from jaxlife.cli.app import run
compiled = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, *_, **__: compiled.append(event) if "backend_compile" in event else None
)
with tally.compiled():
    run("fit alumina --model exponential --json".split())
print(len(compiled))
"""


@pytest.fixture
def fit_with(python):
    """The command's output, and how many programs it compiled."""

    def fitted(home, **environment):
        output, count = python(PROGRAM, XDG_CACHE_HOME=str(home), **environment).rsplit("}", 1)
        return output, int(count)

    return fitted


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


def test_a_traced_program_is_kept_and_gives_the_same_bits(python, tmp_path):
    program = """
import jax, jaxlife as jl
traces = []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: traces.append(event))
fit = jl.fit("gamma", jl.Lifetimes([1.0, 2, 4, 5, 9], [1, 1, 0, 1, 1]))
print(len(traces) > 0, fit.loglik.hex(), fit.distribution.median().hex())
"""
    first, second = (python(program, JAXLIFE_CACHE=str(tmp_path)).split() for _ in range(2))
    assert (first[0], second) == ("True", ["False", *first[1:]])


def test_the_variable_keeps_programs_for_python(python, tmp_path):
    program = PROGRAM.replace(
        'run("fit alumina --model exponential --json".split())',
        "import jaxlife as jl; jl.models.exponential(2).sf(1.0)",
    )
    assert [int(python(program, JAXLIFE_CACHE=str(tmp_path))) for _ in range(2)] == [1, 0]
    assert len(list(tmp_path.iterdir())) == 1


def command(*options):
    return lambda: run(["describe", "no_such_model", *options])


@pytest.mark.quick
@pytest.mark.parametrize(
    ("setting", "action", "expected"),
    [
        ("", None, None),
        ("0", None, None),
        ("False", None, None),
        ("1", None, "home/jaxlife"),
        ("named", None, "named"),
        ("0", jl.enable_cache, "home/jaxlife"),
        ("named", jl.enable_cache, "named"),
        ("named", lambda: jl.enable_cache("given"), "given"),
        ("", command(), "home/jaxlife"),
        ("0", command(), None),
        ("named", command(), "named"),
        ("named", command("--no-cache"), None),
    ],
)
def test_who_chooses_the_folder(setting, action, expected, tmp_path, monkeypatch, own_cache):
    monkeypatch.setattr(_cache, "_is_chosen", False)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("JAXLIFE_CACHE", setting)
    if action:
        action()
    assert _cache.is_enabled() == bool(expected)
    _cache.keep("key", b"code")
    kept = [file.parent for file in tmp_path.rglob("*.program")]
    assert kept == ([tmp_path / expected] if expected else [])


@pytest.mark.quick
def test_a_variable_that_names_no_folder_warns_once(tmp_path, monkeypatch, own_cache):
    (tmp_path / "file").write_text("")
    monkeypatch.setattr(_cache, "_is_chosen", False)
    monkeypatch.setenv("JAXLIFE_CACHE", str(tmp_path / "file"))
    with pytest.warns(jl.JaxlifeWarning, match="JAXLIFE_CACHE") as caught:
        assert [_cache.is_enabled(), _cache.is_enabled()] == [False, False]
    assert len(caught) == 1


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
@compiled()
def test_a_changed_formula_is_not_taken_from_the_cache():
    one = jl.define("changing", cumulative_hazard=lambda x, r: r * x)(1).sf(2)
    other = jl.define("changing", cumulative_hazard=lambda x, r: 2 * r * x)(1).sf(2)
    assert other == pytest.approx(one**2)


@pytest.fixture
def own_cache(monkeypatch):
    """The suite's cache comes back after the test."""
    monkeypatch.setattr(_cache, "_folder", None)


@compiled()
def test_a_changed_table_is_not_taken_from_the_cache():
    grid = np.linspace(0, 50, 200)

    def hazard(k):
        def formula(x, a):
            return a * x + jnp.interp(x, grid, k * grid)

        return jl.define("tabled", cumulative_hazard=formula)(1.0).cumulative_hazard(2.0)

    assert [hazard(1), hazard(2)] == pytest.approx([4, 6])


@pytest.mark.quick
def test_source_that_changes_under_a_process_shares_no_program(monkeypatch):
    before = _cache._circumstances.__wrapped__()
    monkeypatch.setattr(_cache, "_TIMES_AT_IMPORT", dict.fromkeys(_cache._TIMES_AT_IMPORT, 0))
    assert _cache._circumstances.__wrapped__() != before


@pytest.mark.quick
def test_only_programs_are_deleted(tmp_path, monkeypatch, own_cache):
    monkeypatch.setattr(_cache, "MAX_BYTES", 10)
    names = {"tv.programme.mp4", "my.program", "a" * 40 + ".program.bak", ".notes.partial"}
    for name in names:
        (tmp_path / name).write_bytes(bytes(100))
    jl.enable_cache(tmp_path)
    _cache.keep("key", bytes(100))
    assert set(os.listdir(tmp_path)) == names


@pytest.mark.quick
@pytest.mark.parametrize("mode", [0o755, 0o775, 0o1777])
def test_a_folder_keeps_its_mode_and_programs_stay_private(tmp_path, mode, own_cache):
    tmp_path.chmod(mode)
    folder = jl.enable_cache(tmp_path)
    _cache.keep("key", b"code")
    (program,) = folder.iterdir()
    assert stat.S_IMODE(tmp_path.stat().st_mode) == mode
    assert (folder.stat().st_mode & 0o022, program.stat().st_mode & 0o077) == (0, 0)
    assert _cache.fetch("key") == b"code"
    program.chmod(0o666)
    assert _cache.fetch("key") is None


def test_jaxs_own_cache_does_not_spoil_ours(fit_with, tmp_path):
    theirs = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "theirs"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    output, _ = fit_with(tmp_path, JAXLIFE_NO_CACHE="1", **theirs)
    assert [fit_with(tmp_path, **theirs)[0] for _ in range(2)] == [output] * 2
