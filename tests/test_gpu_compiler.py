"""What XLA's compiler for an H100 makes of the main programs. It needs no card."""

import functools
import importlib.metadata
import re
import shutil
from typing import NamedTuple

import jax
import numpy as np
import pytest
from jax.experimental import topologies

import jaxlife as jl
from jaxlife._core import compiling, devices

PLUGINS = importlib.metadata.entry_points(group="jax_plugins").names
pytestmark = pytest.mark.skipif(
    not any("cuda" in name for name in PLUGINS) or not shutil.which("ptxas"),
    reason="JAX's CUDA plugin or ptxas is not installed.",
)
TRUTH = {"shape": 2.0, "scale": 3.0}
H100 = {
    "threads_per_block_limit": 1024,
    "threads_per_warp": 32,
    "threads_per_core_limit": 2048,
    "shared_memory_per_block": 48 << 10,
    "shared_memory_per_block_optin": 227 << 10,
    "shared_memory_per_core": 228 << 10,
    "registers_per_block_limit": 1 << 16,
    "registers_per_core_limit": 1 << 16,
    "core_count": 132,
    "fpus_per_core": 128,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "memory_bandwidth": 3_352_320_000_000,
    "l2_cache_size": 50 << 20,
    "device_memory_size": 79 << 30,
    "clock_rate_ghz": 1.98,
    "cuda_compute_capability": "{ major: 9 }",
    "driver_version": '"13.0.0"',
    "runtime_version": '"13.0.0"',
}


@functools.cache
def h100():
    figures = " ".join(f"{name}: {value}" for name, value in H100.items())
    target = f'platform_name: "CUDA" gpu_device_info {{ {figures} }}'
    try:
        card = topologies.get_topology_desc(platform="cuda", target_config=target, topology="1x1x1")
    except NotImplementedError:
        pytest.skip("With no card, JAX loads its CUDA plugin only if JAX_PLATFORMS=cpu is set.")
    return card.devices[0]


class Cost(NamedTuple):
    launches: int  # of kernels and copies
    waits: int  # for the host, which decides each branch and each turn of a loop of unknown length


class Program:
    def __init__(self, function, examples):
        sharding = jax.sharding.SingleDeviceSharding(h100())
        examples = jax.tree.map(lambda example: example.update(sharding=sharding), examples)
        with jax.enable_x64(True):
            text = jax.jit(function).lower(*examples).compile().as_text()
        self.text, self.entry = text, re.search(r"^ENTRY %(\S+)", text, re.M)[1]
        self.bodies = dict(re.findall(r"^(?:ENTRY )?%(\S+) [^\n]*\{\n(.*?)^\}", text, re.M | re.S))

    def loops(self, name):
        """The condition and body of each loop in a computation, and its length if that is known."""
        for line in self.bodies[name].splitlines():
            if parts := re.search(r" while\(.*condition=%([^\s,]+), body=%([^\s,]+)", line):
                known = re.search(r"known_trip_count\D+(\d+)", line)
                yield parts[1], parts[2], known and int(known[1])

    def cost(self, name):
        """With one turn of each loop of unknown length, and leaving out what branches launch."""
        body = self.bodies[name]
        total = np.array(
            [
                len(re.findall(r" (?:fusion|copy|copy-start|sort|custom-call)\(", body)),
                body.count(" conditional("),
            ]
        )
        for condition, inner, turns in self.loops(name):
            total += np.multiply(self.cost(inner), turns) if turns else self.turn(condition, inner)
        return Cost(*total.tolist())

    def turn(self, condition, body):
        return Cost(*(np.add(self.cost(condition), self.cost(body)) + np.array([0, 1])).tolist())

    def newton_step(self):
        ((_, queue, _),) = self.loops(self.entry)
        ((condition, body, _),) = self.loops(queue)
        return self.turn(condition, body)


@pytest.fixture
def programs_of(monkeypatch):
    """Runs some work in the wide layout, and gives a maker of each of its programs by name."""
    monkeypatch.setenv("JAXLIFE_LAYOUT", "wide")
    found, build = {}, compiling._program

    def spy(function, structure, shapes, device):
        if devices.is_wide():
            examples = jax.tree.unflatten(structure, [jax.ShapeDtypeStruct(*s) for s in shapes])
            found[function[0].__name__] = functools.partial(*function), examples
        return build(function, structure, shapes, device)

    def programs(work):
        monkeypatch.setattr(compiling, "_program", spy)
        work()
        return {name: functools.partial(Program, *program) for name, program in found.items()}

    return programs


@pytest.mark.parametrize(
    ("model", "truth", "censoring", "launches"),
    [
        ("weibull", TRUTH, None, 12),
        ("weibull", TRUTH, "random=0.3", 12),
        ("weibull", TRUTH, "failures=70", 14),
        ("loglogistic_weibull", {"s": 5.5, "c": 2.5, "alpha": 0.8, "beta": 0.2}, None, 32),
    ],
    ids=["complete", "withdrawn at random", "censored at once", "four parameters"],
)
def test_a_newton_step_is_a_few_launches_and_one_wait(
    programs_of, model, truth, censoring, launches
):
    programs = programs_of(lambda: jl.simulate(model, truth, 100, 5000, censoring=censoring))
    fit = programs.pop("page_fits")()
    assert fit.newton_step().launches <= launches
    assert fit.newton_step().waits == 1
    # Our own exp and log, which are wrong for subnormal numbers, work on the bits of a float.
    assert " bitcast-convert(" not in fit.text
    for program in (make() for make in programs.values()):
        assert program.cost(program.entry).launches <= 12
        assert program.cost(program.entry).waits == 0


@pytest.mark.parametrize("job", ["progressive", "resample", "parametric"])
def test_samples_are_drawn_with_no_wait(programs_of, carbon, job):
    fit = jl.fit("weibull", jl.Lifetimes(carbon, np.arange(len(carbon)) % 4 > 0))

    def work():
        if job == "progressive":
            return jl.simulate("weibull", TRUTH, 100, 5000, censoring="progressive=10,0*78,10")
        return fit.bootstrap(5000, kind=job)

    programs = programs_of(work)
    del programs["page_fits"]
    assert programs
    for program in (make() for make in programs.values()):
        assert program.cost(program.entry).waits == 0


@pytest.mark.parametrize(("columns", "launches"), [(1, 32), (10, 40)], ids=["traced", "host"])
def test_a_pass_of_a_regression_is_a_few_launches(programs_of, columns, launches):
    rng = np.random.default_rng(0)
    table = {f"z{index}": rng.normal(size=3000) for index in range(columns)}
    data = jl.Lifetimes(rng.weibull(2, 3000), covariates=table)
    programs = programs_of(lambda: jl.fit("weibull", data, formula="+".join(table)))
    (program,) = (make() for make in programs.values())
    cost = program.newton_step() if columns == 1 else program.cost(program.entry)
    assert cost.launches <= launches
    assert cost.waits == (columns == 1)
    assert " bitcast-convert(" not in program.text


def test_sorting_and_the_densities_of_a_sampler_need_no_wait(programs_of, carbon):
    def work():
        jl.simulate("weibull", TRUTH, 100, 500, methods=["ad"])
        jl.posterior("weibull", carbon, dict.fromkeys(TRUTH, "uniform(0, 10)"))

    programs = programs_of(work)
    for program in (programs[name]() for name in ("_sorted_on_device", "_gathered_sums")):
        assert program.cost(program.entry).launches <= 12
        assert program.cost(program.entry).waits == 0
