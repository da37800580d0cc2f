"""Measure jaxlife against its peers, and print the tables of docs/performance.md.

Usage: python benchmarks/run.py [SECTION ...] [--rounds N] [--chart FILE.png]
Every figure is a median over rounds, of ratios taken within a round.
"""

import argparse
import importlib.metadata
import itertools
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time

import contenders as c
import tables
from contenders import Job
from harness import Entry, Record, measure, print_table

LLOGW = Job("loglogistic_weibull", (5.5, 2.5, 0.8, 0.2))
# One design from each paper. The OGELLD paper has none, so that one is the fit to its data.
OTHERS = [
    Job("allog_exponential", (0.5, 4, 6), size=150),
    Job("apt_loglogistic", (0.5, 1.5, 1.5)),
    Job("gelllog", (1, 2.5, 1, 2)),
    Job("ogell(lam=1)", (2.68, 2.41, 1.32)),
]
CENSORED = [
    Job("weibull", (2, 3), censored=0.3),
    Job("zb_gamma(weibull)", (2, 3, 1.5), censored=0.3),
]
STUDY = (
    "simulate loglogistic_weibull --truth s=5.5,c=2.5,alpha=0.8,beta=0.2 "
    "--sizes 25,50,75,100,200,400 --replicates 5000 --seed 1"
)


def kernel(options: argparse.Namespace) -> None:
    entries = {
        "jaxlife": Entry(c.jaxlife, (LLOGW,)),
        "jaxlife, two cores": Entry(c.jaxlife, (LLOGW,), cores=2),
        "C by hand": Entry(c.c_by_hand, (LLOGW,)),
        "R nlm loop": Entry(c.r_nlm, (LLOGW,)),
        "vmap of optax.lbfgs": Entry(c.optax_vmap, (LLOGW,)),
        "SciPy minimize loop": Entry(c.scipy_minimize, (LLOGW,)),
    }
    found = measure(entries, options.rounds)
    base = "R nlm loop" if "R nlm loop" in found else "SciPy minimize loop"
    rows = [
        [
            name,
            f"{r.per_second:,.0f}",
            f"{r.times_faster_than(found[base]):.3g}",
            f"{found['jaxlife'].times_faster_than(r):.3g}",
            f"{r.agreement(found['jaxlife']):.1%}",
            f"{r.first_call:.1f}",
        ]
        for name, r in found.items()
    ]
    header = [
        "method",
        "fits a second",
        f"times the {base}",
        "jaxlife's ratio",
        "same maximum",
        "first call, s",
    ]
    print_table("5,000 LLoGW samples of 100", header, rows)
    if options.chart:
        _chart(found, base, options.chart)


def _chart(found: dict[str, Record], base: str, path: str) -> None:
    from matplotlib.figure import Figure

    ratios = sorted((record.times_faster_than(found[base]), name) for name, record in found.items())
    figure = Figure((7, 2.8), layout="constrained")
    ax = figure.subplots()
    colours = ["C0" if name.startswith("jaxlife") else "0.7" for _, name in ratios]
    bars = ax.barh([name for _, name in ratios], [ratio for ratio, _ in ratios], color=colours)
    ax.bar_label(bars, fmt="%.3g", padding=3)
    ax.set_xlabel(f"speed, as a multiple of the {base}")
    ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)


def models(options: argparse.Namespace) -> None:
    rows = []
    for job in OTHERS + CENSORED:
        peers = {"R nlm": c.r_nlm}
        if job.censored:
            peers |= {"SciPy": c.scipy_censored, "lifelines": c.lifelines}
        if job.model == "weibull":
            peers |= {"survreg": c.r_survreg, "SurPyval": c.surpyval}
        entries = {name: Entry(f, (job,)) for name, f in ({"jaxlife": c.jaxlife} | peers).items()}
        found = measure(entries, options.rounds)
        ours = found.pop("jaxlife")
        if found:
            name, peer = max(found.items(), key=lambda item: item[1].per_second)
            label = f"{job.model}, n = {job.size}" + f", {job.censored:.0%} censored" * bool(
                job.censored
            )
            rows.append(
                [
                    label,
                    f"{ours.per_second:,.0f}",
                    name,
                    f"{ours.times_faster_than(peer):.3g}",
                    f"{ours.agreement(peer):.1%}",
                ]
            )
    print_table(
        "Other models, on one core",
        ["model", "fits a second", "fastest peer", "ratio", "same maximum"],
        rows,
    )


def typed(options: argparse.Namespace) -> None:
    twins = {
        "cdf = (1-exp(-(x/s)^k))^a": (Job("exponentiated(weibull)", (2, 3, 1.5)), (3, 2, 1.5)),
        "sf = exp(-alpha*x^beta)/(1+(x/s)^c)": (LLOGW, (0.8, 0.2, 5.5, 2.5)),
    }
    rows = []
    for (text, (job, truth)), censored in itertools.product(twins.items(), (0.0, 0.3)):
        job = job._replace(censored=censored)
        jobs = {"built in": job, "typed": job._replace(model=text, truth=truth)}
        found = measure({k: Entry(c.jaxlife, (j,)) for k, j in jobs.items()}, options.rounds)
        ours, twin = found["typed"], found["built in"]
        figures = (
            f"{ours.per_second:,.0f}",
            f"{ours.times_faster_than(twin):.2f}",
            f"{ours.agreement(twin):.1%}",
        )
        rows.append([f"`{text}`", f"{censored:.0%}", *figures])
    header = ["formula", "censored", "fits a second", "share of the twin's speed", "same maximum"]
    print_table("Typed models beside their built-in twins, on one core", header, rows)


def bootstrap(options: argparse.Namespace) -> None:
    entries = {
        "jaxlife": Entry(c.jaxlife_bootstrap),
        "scipy.stats.goodness_of_fit": Entry(c.scipy_bootstrap),
    }
    found = measure(entries, min(options.rounds, 3))
    rows = [
        [
            name,
            f"{1 / r.per_second:.3g}",
            f"{found['jaxlife'].times_faster_than(r):.3g}",
            f"{r.loglik[0]:.3f}",
        ]
        for name, r in found.items()
    ]
    print_table(
        "Anderson-Darling test of a Weibull fit, 2,000 refits, one core",
        ["method", "seconds", "jaxlife's ratio", "p-value"],
        rows,
    )


def drawing(options: argparse.Namespace) -> None:
    rows = []
    for job in [LLOGW, *OTHERS]:
        found = measure(
            {"ready": Entry(c.jaxlife, (job,)), "study": Entry(c.jaxlife_study, (job,))},
            options.rounds,
        )
        rows.append([job.model, f"{found['ready'].times_faster_than(found['study']):.2f}"])
    print_table("simulate against fit_batch on ready samples", ["model", "time ratio"], rows)


def scaling(options: argparse.Namespace) -> None:
    large = Job("weibull", (2, 3), 1, 100_000, 0.3)
    pairs = {
        "fit_batch, n = 100 to 1,000": (c.jaxlife, LLOGW, LLOGW._replace(size=1000)),
        "simulate, 5,000 to 50,000 replicates": (
            c.jaxlife_study,
            LLOGW,
            LLOGW._replace(count=50_000),
        ),
        "fit with search, 100,000 to 1,000,000 censored rows": (
            c.jaxlife_search,
            large,
            large._replace(size=1_000_000),
        ),
    }
    rows = []
    for name, (function, small, big) in pairs.items():
        found = measure(
            {"small": Entry(function, (small,)), "big": Entry(function, (big,))}, options.rounds
        )
        ratio = found["small"].times_faster_than(found["big"]) * big.count / small.count
        rows.append([name, f"{ratio:.1f}", f"{big.count / found['big'].per_second:.2g}"])
    print_table(
        "Ten times the work, on one core", ["work", "time ratio", "seconds for the larger"], rows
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
        environment.pop("PYTHONDONTWRITEBYTECODE", None)
        began = time.perf_counter()
        subprocess.run(
            [sys.executable, *arguments], env=environment, check=True, capture_output=True
        )
        return time.perf_counter() - began

    short = "fit carbon_fibres --model loglogistic_weibull", "compare repair_times"
    named = {f"`jaxlife {command}`": command for command in short} | {"the README's study": STUDY}
    rows = []
    for name, command in named.items():
        rounds = []
        for _ in range(options.rounds):
            with tempfile.TemporaryDirectory() as cache:
                unit = seconds(cache, "-c", "import jax; jax.numpy.zeros(1)")
                first, again = (seconds(cache, "-m", "jaxlife", *command.split()) for _ in range(2))
            rounds.append((first / unit, again / unit, unit))
        rows.append(
            [name, *(f"{statistics.median(column):.1f}" for column in zip(*rounds, strict=True))]
        )
    print_table(
        "Whole commands, as multiples of starting JAX",
        ["command", "first run", "run again", "starting JAX, s"],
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
            rows.append(
                [
                    name,
                    f"{size / 1e6:.0f}",
                    f"{statistics.median(ours.seconds / peer.seconds for ours, peer in runs):.1f}",
                    *(f"{cost.memory / size:.1f}" for cost in runs[0]),
                ]
            )
    header = ["table", "MB", "times pandas.read_csv", "memory / file", "that of pandas"]
    print_table("Reading large files", header, rows)


SECTIONS = {
    f.__name__: f
    for f in (kernel, models, typed, bootstrap, drawing, scaling, memory, commands, reading)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; by default all")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--chart", help="draw the kernel's ratios in this file")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"unknown section {min(unknown)}")
    print(
        f"Python {platform.python_version()}, JAX {importlib.metadata.version('jax')}, "
        f"{platform.machine()}"
    )
    for name in options.sections or SECTIONS:
        SECTIONS[name](options)


if __name__ == "__main__":
    main()
