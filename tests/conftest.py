import gc
import os
import subprocess
import sys
from pathlib import Path

import pytest

import jaxlife as jl
from jaxlife._core.tally import afresh

ROOT = Path(__file__).parent.parent
# As the command line does. Tracing makes many objects that stay, and collections find little.
gc.set_threshold(100_000)


@pytest.fixture(scope="session", autouse=True)
def shared_cache(tmp_path_factory):
    """The suite is bound by compilation, so its workers and subprocesses share one fresh cache."""
    base = tmp_path_factory.getbasetemp()
    home = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"
    os.environ["XDG_CACHE_HOME"] = os.environ.get("JAXLIFE_TEST_CACHE", str(home))
    os.environ.pop("JAXLIFE_CACHE", None)
    os.environ["PYTHONPATH"] = str(ROOT)
    os.environ["MPLBACKEND"] = "Agg"
    jl.enable_cache()


@pytest.fixture(autouse=True)
def own_tally():
    """What a test compiles must not depend on which tests ran before it."""
    with afresh():
        yield


@pytest.fixture
def python():
    """Runs a program in a new interpreter, and returns what it printed."""

    def run(program, **environment):
        command = [sys.executable, "-c", program]
        done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.fixture(scope="session")
def carbon():
    return jl.datasets.load("carbon_fibres")


@pytest.fixture(scope="session")
def weibull_fit(carbon):
    return jl.fit("weibull", carbon)
