import html.parser
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import jaxlife as jl
import published
from jaxlife.cli.app import run
from jaxlife.evidence import findings, gathering
from results import TIMES

HOSTILE = "<script>x</script> & $5_a \\input{b} 100% --\u65e5\u00e9"
# The transmuted Weibull, with no range for its weight.
FORMULA = "cdf = (1+\u03bb)*u - \u03bb*u^2; u = 1-exp(-(x/s_1)^k)"
QUICK = {"rivals": ["weibull", "exponential"], "replicates": 0, "bootstrap": 0}


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder, x = tmp_path_factory.mktemp("dossier") / "new", jl.datasets.load("alumina")
    data = {HOSTILE: jl.Lifetimes(np.minimum(x, 5.5), x < 5.5), "whole": x}
    truth = {"\u03bb": 0.5, "s_1": 3, "k": 2}
    options = QUICK | {"replicates": 12, "sizes": list(range(40, 130, 10)), "bootstrap": 20}
    return jl.dossier(FORMULA, data, truth, folder, **options), folder


class Page(html.parser.HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_files(written):
    found, folder = written
    page = Page((folder / "dossier.html").read_text(encoding="utf-8"))
    assert found.omitted == {}
    assert HOSTILE in page.text
    assert not {"script", "link", "iframe"} & set(page.tags)
    assert [link[:18] for link in page.links] == ["data:image/svg+xml"] * 4
    assert page.tags.count("math") == 2
    assert page.text.index("Do its intervals cover?") < page.text.index("Quantiles")
    assert json.loads((folder / "results.json").read_text()) == json.loads(found.to_json())
    assert found.findings["proper"].startswith("Only if its support is cut short")
    assert [test.null for test in found.lr_tests["whole"]] == ["weibull", "exponential"]

    assert found.provenance["versions"]["jaxlife"] == jl.__version__
    if not shutil.which("pdflatex"):
        pytest.skip("The page is right, but there is no pdflatex to compile the paper.")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "dossier.tex"]
    # A table that runs over a page finds its widths in the second pass.
    for _ in range(2):
        log = subprocess.run(command, cwd=folder, capture_output=True, check=True).stdout
    assert b"Overfull" not in log


@pytest.mark.parametrize(
    ("model", "data"),
    [
        ("allog_exponential", "repair_times"),
        ("apt_loglogistic", "carbon_fibres"),
        ("loglogistic_weibull", "alumina"),
        ("gelllog", "repair_times"),
        ("ogell", "carbon_fibres"),
    ],
)
def test_the_five_papers(model, data):
    found = jl.dossier(model, data, **QUICK | {"rivals": []})
    (expected,) = (f for f in published.figures("fits") if (f["model"], f["data"]) == (model, data))
    (row,) = found.to_dict()["comparisons"][data]["fits"]
    for name in ("m2ll", "aic", "ks", "w_star", "a_star"):
        assert row[name] == pytest.approx(expected["statistics"][name], rel=1e-4)
    assert found.findings["proper"].startswith("Yes")
    assert ("not identifiable" in found.findings["identifiable"]) == (model == "ogell")


def test_properties_and_the_default_truth():
    steps = []
    options = QUICK | {"replicates": 400, "sizes": [5, 300], "methods": ["mle", "mps"]}
    found = jl.dossier(
        "weibull", ["carbon_fibres", TIMES], **options, progress=lambda *s: steps.append(s)
    )
    assert steps == [(done, 12) for done in range(1, 13)]
    assert found.study.design["truths"] == [pytest.approx(found.fits["carbon_fibres"].params, 1e-5)]
    assert {m.hazard_shape for m in found.descriptions} >= {"increasing", "decreasing"}
    for member in found.descriptions:
        peer = stats.weibull_min(member.params["shape"], scale=member.params["scale"])
        assert member.summaries["moment_6"] == pytest.approx(peer.moment(6))
        assert member.summaries["entropy"] == pytest.approx(peer.entropy())
        assert member.quantiles["0.9"] == pytest.approx(peer.ppf(0.9))
    assert found.findings["coverage"].startswith("Not in small samples")
    assert "scale at n = 5" in found.findings["coverage"]
    assert found.findings["rivals"].startswith("On carbon_fibres, yes")
    assert [fit.method for fit in found.other_fits["data"]] == ["mps"]


@pytest.mark.quick
@pytest.mark.parametrize(
    ("coverages", "used", "answer"),
    [
        ((0.94, 0.955), 1000, "Yes."),
        ((0.99, 0.95), 1000, "Yes, though"),
        ((0.85, 0.95), 1000, "Not in small"),
        ((0.95, 0.91), 1000, "No."),
        ((0.9, 1.0), 20, "Too few"),
        ((0.3, 0.4), 20, "No."),
    ],
)
def test_coverage_is_judged_against_its_monte_carlo_error(coverages, used, answer):
    pairs = zip((20, 200), coverages, strict=True)
    rows = [{"n": n, "parameter": "a", "coverage": share, "used": used} for n, share in pairs]
    rows = [row | {"coverage_mcse": 0.01} for row in rows]
    assert findings._coverage(rows, 0.95, "intervals").startswith(answer)


def test_a_part_that_fails_stops_nothing_else(tmp_path):
    data = {"no failures": jl.Lifetimes([1, 2], [0, 0]), "tied": [2, 2]}
    found = jl.dossier("weibull", data, out=tmp_path, rivals=["exponential"])
    assert found.study is None
    assert "since no unit failed" in found.findings["rivals"]
    assert "no fit reached a maximum" in found.findings["coverage"]
    assert "the tests of fit on tied" in found.omitted
    assert found.check.ok
    assert found.descriptions
    assert "Left out: the simulation study." in (tmp_path / "dossier.html").read_text("utf-8")


def test_an_interrupted_dossier_keeps_its_finished_parts(tmp_path):
    def progress(done, total):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        jl.dossier("weibull", TIMES, out=tmp_path, progress=progress, **QUICK | {"replicates": 9})
    kept = json.loads((tmp_path / "results.json").read_text("utf-8"))
    assert list(kept["comparisons"]) == list(kept["gof"]) == ["data"]
    assert "interrupted" in kept["omitted"]["the simulation study"]
    assert "interrupted" in (tmp_path / "dossier.html").read_text("utf-8")


def test_an_interruption_in_the_first_part_leaves_the_folder_alone(tmp_path, monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(gathering, "compare", interrupted)
    (tmp_path / "results.json").write_text("earlier")
    with pytest.raises(KeyboardInterrupt):
        jl.dossier("weibull", TIMES, out=tmp_path, **QUICK)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_a_new_dossier_leaves_no_figure_of_the_old_one(tmp_path):
    jl.dossier("weibull", TIMES, out=tmp_path, **QUICK)
    (tmp_path / "dossier-mine.pdf").write_text("A user's own file.")
    before = {file.name for file in tmp_path.glob("*.pdf")}
    jl.dossier("weibull", out=tmp_path, **QUICK)
    after = {file.name for file in tmp_path.glob("*.pdf")}
    assert after == {"dossier-shapes.pdf", "dossier-mine.pdf"} < before


@pytest.mark.quick
def test_too_many_replicates_are_refused_before_any_part():
    with pytest.raises(jl.InputError, match="limit"):
        jl.dossier("weibull", TIMES, replicates=10**8, progress=lambda *_: pytest.fail("It began."))


@pytest.mark.quick
def test_an_improper_formula_is_a_finding():
    found = jl.dossier("cdf = 1 - 0.9*exp(-a*x)", TIMES, {"a": 1}, **QUICK)
    assert found.findings["proper"].startswith("No.")
    assert "from 0.1 to 1" in found.findings["proper"]
    assert len(found.comparisons["data"]) == 2


def test_without_matplotlib_the_extra_is_named(tmp_path, monkeypatch):
    found = jl.dossier("weibull", **QUICK)
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.warns(jl.JaxlifeWarning, match=r"jaxlife\[plot\]"):
        jl.write_dossier(found, tmp_path)
    assert {f.name for f in tmp_path.iterdir()} == {"dossier.html", "dossier.tex", "results.json"}


@pytest.mark.quick
@pytest.mark.parametrize(
    ("slip", "message"),
    [
        ({"truth": {"shape": 1}}, "scale of weibull has no value"),
        ({"rivals": ["wiebull"]}, "Did you mean 'weibull'"),
        ({"sizes": [0]}, "sizes"),
        ({"methods": ["ad"], "censoring": "time=1"}, "cannot use ad"),
        ({"methods": ["bayes"]}, "needs priors"),
        ({"data": [TIMES, [1, -1]]}, r"In data \(2\)"),
        ({"out": __file__}, "is a file"),
    ],
)
def test_a_slip_is_refused_before_any_work(slip, message):
    with pytest.raises(jl.InputError, match=message):
        jl.dossier("weibull", **slip, progress=pytest.fail)


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.csv").write_text("a,b\n" + "".join(f"{t},{t * 3}\n" for t in TIMES))
    words = "dossier weibull --data own.csv --time b --data relief_times --rivals exponential"
    words += " --replicates 0 --bootstrap 0 --seed 3 --out out --save kept"
    assert run(words.split()) == 0
    printed, found = capsys.readouterr(), jl.load("kept")
    assert "Is it identifiable? Yes" in printed.out
    assert "[4/9] The fits on relief_times" in printed.err
    assert found.provenance["command"] == f"jaxlife {words}"
    assert found.fits["own"].data.time.tolist() == [t * 3 for t in TIMES]
    assert run(["dossier", "weibull", "--data", "out/results.json", "--out", "out"]) == 2
    assert "would overwrite" in capsys.readouterr().err


def test_a_range_that_is_a_little_too_wide():
    formula = "pdf = t*(1+a)*exp(-t*x) - 2*a*t*exp(-2*t*x); 0 < a < 1.1"
    found = jl.dossier(formula, truth={"t": 1, "a": 1.05}, **QUICK)
    assert found.findings["proper"].startswith("Not everywhere")
    assert "the density is negative" in found.findings["proper"]
    assert {p["params"]["a"] > 1 for p in found.check.points[1:] if p["fault"]} == {True}
    assert all(member.params["a"] <= 1 for member in found.descriptions)


def test_a_better_rival_of_the_same_size_is_not_passed_over():
    found = jl.dossier(
        "weibull", "repair_times", **QUICK | {"rivals": ["exponential", "lognormal"]}
    )
    assert "no: the best rival that is no larger, lognormal" in found.findings["rivals"]
