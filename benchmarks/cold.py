"""The sections that start a new process for every figure."""

import argparse
import os
import shlex
import statistics
import subprocess
import sys
import tempfile
import time

import tables
from harness import print_table

STUDY = (
    "simulate loglogistic_weibull --truth s=5.5,c=2.5,alpha=0.8,beta=0.2 "
    "--sizes 25,50,75,100,200,400 --replicates 5000 --seed 1"
)
DOSSIER = (
    'dossier "cdf = u^a/(u^a + (1-u)^a); u = 1-exp(-(x/s)^k)" --data carbon_fibres '
    "--truth s=3,k=2,a=1.5 --out dossier"
)


def memory(_: argparse.Namespace) -> None:
    study = "jl.simulate('llogw', dict(s=5.5, c=2.5, alpha=0.8, beta=0.2), 100, {}).summary()"
    fit = "x = jl.models.weibull(2, 3).sample({}, 1); jl.fit('weibull', jl.Lifetimes(x, x < 3.3))"
    works = {f"study of {n:,} replicates": study.format(n) for n in (10_000, 100_000, 1_000_000)}
    works |= {f"fit of {n:,} censored rows": fit.format(n) for n in (1000, 100_000, 1_000_000)}
    peak = "print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)"
    unit = 2**20 if sys.platform == "darwin" else 2**10
    programs = {
        name: f"import resource, jaxlife as jl; {work}; {peak}" for name, work in works.items()
    }
    rows = [
        [name, f"{int(subprocess.check_output([sys.executable, '-c', code])) / unit:.0f}"]
        for name, code in programs.items()
    ]
    print_table("Peak memory of the whole process", ["work", "MB"], rows)


def commands(options: argparse.Namespace) -> None:
    def seconds(cache: str, *arguments: str) -> float:
        environment = os.environ | {"XDG_CACHE_HOME": cache}
        for name in ("PYTHONDONTWRITEBYTECODE", "JAXLIFE_NO_CACHE", "JAXLIFE_CACHE"):
            environment.pop(name, None)
        began = time.perf_counter()
        subprocess.run(
            [sys.executable, *arguments],
            env=environment,
            cwd=cache,
            check=True,
            capture_output=True,
        )
        return time.perf_counter() - began

    short = "fit carbon_fibres --model loglogistic_weibull", "compare repair_times"
    named = {f"`jaxlife {command}`": command for command in short}
    named |= {"a study of 30,000 fits": STUDY, "the README's dossier": DOSSIER}
    rows = []
    for name, command in named.items():
        rounds = []
        for _ in range(options.rounds):
            with tempfile.TemporaryDirectory() as cache:
                unit = seconds(cache, "-c", "import jax; jax.numpy.zeros(1)")
                first, again = (
                    seconds(cache, "-m", "jaxlife", *shlex.split(command)) for _ in range(2)
                )
            rounds.append((unit, first, again))
        medians = [statistics.median(column) for column in zip(*rounds, strict=True)]
        ratios = (f"{median / medians[0]:.1f}" for median in medians[1:])
        rows.append([name, *(f"{median:.2f}" for median in medians), *ratios])
    print_table(
        "Whole commands, and their multiples of starting JAX",
        ["command", "starting JAX, s", "first run, s", "again, s", "first run", "again"],
        rows,
    )


def reading(options: argparse.Namespace) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name in tables.WRITERS:
            path = tables.written(name, folder)
            runs = [
                [tables.cost(reader, name, path) for reader in ("jaxlife", "pandas")]
                for _ in range(options.rounds)
            ]
            size = os.path.getsize(path)
            ours, peer = (statistics.median(run[i].seconds for run in runs) for i in (0, 1))
            rows.append(
                [
                    name,
                    f"{size / 1e6:.0f}",
                    f"{ours / peer:.1f}",
                    *(f"{cost.memory / size:.1f}" for cost in runs[0]),
                ]
            )
    header = ["table", "MB", "times pandas.read_csv", "memory / file", "that of pandas"]
    print_table("Reading large files", header, rows)
