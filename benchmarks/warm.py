"""The sections that time work inside a process which has already compiled what it needs."""

import argparse
import itertools

import contenders as c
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
WEIBULL = Job("weibull", (2, 3))
EXPONENTIATED = Job("exponentiated(weibull)", (2, 3, 1.5))
# Hazards, with their integrals and the true values of the parameters of those.
INTEGRALS = {
    "a*x^b + c": ("a*x^(b+1)/(b+1) + c*x", (0.01, 2, 0.1)),
    "a*k/s*(x/s)^(k-1)/(1+(x/s)^k)": ("a*log(1+(x/s)^k)", (0.7, 3, 4)),
    "a + b*(x-3+abs(x-3))": ("a*x + b*(x-3+abs(x-3))^2/4", (0.1, 0.05)),
    "a + b*(x-m+abs(x-m))^k": ("a*x + b*(x-m+abs(x-m))^(k+1)/(2*k+2)", (0.1, 0.1, 3, 0.7)),
}


def kernel(options: argparse.Namespace) -> None:
    entries = {
        "jaxlife": Entry(c.jaxlife, (LLOGW,)),
        "jaxlife, two cores": Entry(c.jaxlife, (LLOGW,), cores=2),
        "C by hand": Entry(c.c_by_hand, (LLOGW,)),
        "Newton loop in Numba": Entry(c.numba_newton, (LLOGW,)),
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
                    f"{peer.per_second:,.0f}",
                    f"{ours.times_faster_than(peer):.3g}",
                    f"{ours.agreement(peer):.1%}",
                ]
            )
    print_table(
        "Other models, on one core",
        ["model", "fits a second", "fastest peer", "its fits a second", "ratio", "same maximum"],
        rows,
    )


def searching(options: argparse.Namespace) -> None:
    entries = {
        "jaxlife": Entry(c.jaxlife, (WEIBULL, False)),
        "survreg loop": Entry(c.r_survreg, (WEIBULL, False)),
        "Rfast's colweibull.mle": Entry(c.r_rfast, (WEIBULL,)),
    }
    found = measure(entries, options.rounds)
    rows = [
        [
            name,
            f"{r.per_second:,.0f}",
            f"{found['jaxlife'].times_faster_than(r):.3g}",
            f"{r.agreement(found['jaxlife']):.1%}",
        ]
        for name, r in found.items()
    ]
    header = ["method", "fits a second", "jaxlife's ratio", "same maximum"]
    print_table("5,000 Weibull samples of 100 with no start, on one core", header, rows)


def single(options: argparse.Namespace) -> None:
    entries = {
        "R's `survreg`": Entry(c.r_survreg, (WEIBULL, False)),
        "`fit`": Entry(c.jaxlife_search, (WEIBULL._replace(count=100),)),
        "`estimate(lambda d: d.mean())`": Entry(c.jaxlife_mean, (WEIBULL._replace(count=10),)),
    }
    found = measure(entries, options.rounds)
    peer = found.get("R's `survreg`")
    rows = [
        [name, f"{1e3 / r.per_second:.3g}", f"{peer.times_faster_than(r):.3g}" if peer else ""]
        for name, r in found.items()
    ]
    header = ["call", "ms", "over survreg's time"]
    print_table("One Weibull sample of 100 with no start, warm, on one core", header, rows)


def typed(options: argparse.Namespace) -> None:
    twins = {
        "cdf = (1-exp(-(x/s)^k))^a": (EXPONENTIATED, (3, 2, 1.5)),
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
            f"{twin.per_second:,.0f}",
            f"{ours.times_faster_than(twin):.2f}",
            f"{ours.agreement(twin):.1%}",
        )
        rows.append([f"`{text}`", f"{censored:.0%}", *figures])
    header = ["formula", "censored", "fits a second", "the twin's", "ratio", "same maximum"]
    print_table("Typed models beside their built-in twins, on one core", header, rows)


def hazards(options: argparse.Namespace) -> None:
    rows = []
    for rate, (integral, truth) in INTEGRALS.items():
        closed = Job(f"cumulative_hazard = {integral}", truth, 1, 100, 0.3)
        models = {"rate": f"hazard = {rate}", "closed": closed.model}
        entries = {name: Entry(c.jaxlife_search, (closed, text)) for name, text in models.items()}
        ours, twin = measure(entries, options.rounds).values()
        figures = f"{1 / ours.per_second:.2g}", f"{twin.times_faster_than(ours):.2g}"
        rows.append([f"`{rate}`", *figures, f"{ours.agreement(twin):.0%}"])
    header = ["hazard", "seconds", "times its integral's", "same maximum"]
    print_table("One fit of 100 with no start, 30% censored, on one core", header, rows)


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
