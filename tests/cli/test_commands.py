import io
import json
import math
import sys

import pytest

from jaxlife.cli.app import run
from results import TIMES


@pytest.fixture
def jaxlife(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(line, status=0, stdin=""):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin.encode())))
        found, printed = run(line.split()), capsys.readouterr()
        assert found == status, printed.err
        return printed

    return command


@pytest.mark.quick
def test_help_does_not_import_jax(python):
    program = (
        "import sys; from jaxlife.cli.app import run; run(['--help']); run(['fit', '--help']);"
    )
    assert python(program + "print({'jax', 'numpy'} & set(sys.modules))").endswith("set()\n")


def test_a_fit_imports_only_what_it_needs(python):
    program = (
        "import sys; from jaxlife.cli.app import run; run('fit alumina --model weibull'.split());"
    )
    heavy = "{'matplotlib', 'optax', 'scipy.stats', 'pandas', 'openpyxl', 'distributed'}"
    assert python(program + f"print({heavy} & set(sys.modules))").endswith("set()\n")


def test_fit(jaxlife):
    printed = jaxlife("fit repair_times --model allog_exponential --gof --interval profile")
    assert "-2 log L = 201.4763" in printed.out
    assert "46 rows" in printed.out
    assert max(map(len, printed.out.splitlines())) <= 80
    assert not printed.err


@pytest.mark.quick
def test_json_from_standard_input(jaxlife):
    found = json.loads(jaxlife("fit - --model weibull --json", stdin="2\n2\n2\n").out)
    assert {key: found[key] for key in ("model", "status", "n", "loglik", "se")} == {
        "model": "weibull",
        "status": "unbounded",
        "n": 3,
        "loglik": None,
        "se": {"shape": None, "scale": None},
    }


@pytest.mark.quick
def test_a_failed_fit_exits_with_1(jaxlife):
    assert "failed" in jaxlife("fit alumina --model weibull --start shape=1e6,scale=1e-3", 1).out


def test_groups(jaxlife, tmp_path):
    rows = "".join(f"{'AB'[i % 2]}$,{time}\n" for i, time in enumerate(TIMES))
    found = json.loads(
        jaxlife(
            "fit - --model exponential --by lot --json --plot lots.svg", stdin="lot,time\n" + rows
        ).out
    )
    assert {fit["group"]: 4 / fit["params"]["rate"] for fit in found["fits"]} == pytest.approx(
        {"A$": 7.0, "B$": 10.2}
    )
    assert (tmp_path / "lots.svg").stat().st_size > 1000


@pytest.mark.parametrize(
    "arguments",
    [
        "alumina --models exponential weibull(shape=2,scale=4) weibull",
        "--models exponential,weibull(shape=2,scale=4) weibull alumina",
    ],
)
def test_compare(jaxlife, arguments):
    fits = json.loads(jaxlife(f"compare {arguments} --json").out)["fits"]
    assert [fit["model"] for fit in fits] == ["weibull", "weibull(shape=2, scale=4)", "exponential"]


@pytest.mark.parametrize(
    "line",
    [
        "fit alumina --model weibull",
        "compare alumina --models weibull gamma --report page.html",
        "simulate weibull --truth shape=2,scale=3 --truth shape=1,scale=1 --sizes 20,40 "
        "--replicates 50 --derived ppf(0.1) --censoring random=0.2",
        "describe llogw --params s=5.5,c=2.5,alpha=0.8,beta=0.2",
    ],
    ids=lambda line: line.split()[0],
)
def test_plots_tables_and_saved_results(jaxlife, tmp_path, line):
    printed = jaxlife(f"{line} --format latex --plot picture.png --save kept").out
    assert r"\toprule" in printed
    assert (tmp_path / "picture.png").read_bytes().startswith(b"\x89PNG")
    assert jaxlife("show kept --format latex").out == printed


@pytest.mark.quick
def test_models(jaxlife):
    assert "cdf = 1 - exp(-alpha*x^beta)/(1 + (x/s)^c)" in jaxlife("models").out
    assert json.loads(jaxlife("models beta_g(lindley) --json").out)["parameters"] == "lam, a, b"


@pytest.mark.quick
@pytest.mark.parametrize(
    ("line", "stdin", "message"),
    [
        ("fit - --model weibull", "", "empty"),
        ("fit - --model weibull", "1\n-2\n", "Line 2: time is negative"),
        ("fit - --model weibull", "1\ninf\n", "Line 2: time is infinite"),
        ("fit - --model weibull", "1\n0\n", "Line 2: a failure at time 0"),
        ("fit - --model weibull", "1\nnan\n3\n", "Line 2: time is NaN"),
        ("fit alumina --model wiebull", "", "Did you mean 'weibull'"),
        ("fit alumna --model weibull", "", "Did you mean 'alumina'"),
        ("fit . --model weibull", "", "folder"),
        ("fit alumina --model weibull --plot nowhere/a.png", "", "folder that exists"),
        ("fit alumina --model weibull --plot a.doc", "", "must end in"),
        ("fit data.csv --model weibull --save data.csv", "", "would overwrite"),
        ("describe weibull --params shap=1,scale=1", "", "Did you mean 'shape'"),
        ("describe weibull --params shape", "", "name=number"),
        ("simulate weibull --truth shape=0,scale=1 --sizes 10", "", "Truth shape must be positive"),
        ("simulate weibull --truth shape=1,scale=1 --sizes ten", "", "whole numbers"),
        ("show nothing", "", "No such file"),
    ],
)
def test_bad_input_gets_one_line(jaxlife, line, stdin, message):
    printed = jaxlife(line, 2, stdin)
    assert message in printed.err
    assert (printed.out, printed.err.count("\n")) == ("", 1)


@pytest.mark.parametrize(
    ("module", "line", "extra"),
    [
        ("matplotlib.figure", "fit alumina --model weibull --plot a.png", "jaxlife[plot]"),
        (
            "distributed",
            "simulate exponential --truth rate=1 --sizes 5 --scheduler unused",
            "jaxlife[dask]",
        ),
    ],
)
def test_a_missing_extra_is_named(jaxlife, monkeypatch, module, line, extra):
    monkeypatch.setitem(sys.modules, module, None)
    assert extra in jaxlife(line, 2).err


@pytest.mark.quick
def test_a_file_name_may_start_with_a_tilde(jaxlife, tmp_path):
    (tmp_path / "~data.csv").write_text("time\n1.5\n2.5\n3.1\n")
    jaxlife("fit ~data.csv --model weibull --save ~fit.jaxlife")
    assert "weibull" in jaxlife("show ~fit.jaxlife").out


@pytest.mark.quick
@pytest.mark.parametrize(("count", "reason"), [(1, "at least 2"), (10**12, "over the limit")])
def test_a_senseless_bootstrap_is_refused_before_the_fit(jaxlife, count, reason):
    printed = jaxlife(f"fit alumina --model weibull --bootstrap {count}", status=2)
    assert (reason in printed.err, printed.out) == (True, "")


def test_limits_of_a_quantity(jaxlife):
    line = "fit - --model weibull(shape=2) --estimate ppf(0.1),sf(5) --side lower --json"
    found = json.loads(jaxlife(line, stdin="10+\n20+\n").out)
    assert found["sf(5)"]["lower"] == pytest.approx(0.05 ** (25 / 500))
    assert (found["ppf(0.1)"]["upper"], found["intervals"]["side"]) == (None, "lower")
    printed = jaxlife("fit alumina --model weibull --estimate mean --interval profile").out
    assert "mean with 95% limits (profile)" in printed


@pytest.mark.quick
def test_dates_on_the_command_line(jaxlife):
    line = "fit - --model exponential --start-date a --end-date b --as-of 2024-01-21 --unit weeks"
    table = "a,b\n01/01/2024,09/01/2024\n01/01/2024,\n"
    found = json.loads(jaxlife(f"{line} --date-order dmy --json", stdin=table).out)
    assert found["loglik"] == pytest.approx(math.log(1 / 4) - 1)
    assert "in weeks" in found["read"]


@pytest.mark.quick
@pytest.mark.parametrize("usage", ["compare DATA", "dossier MODEL", "models [MODEL]"])
def test_the_usage_line(usage, capsys):
    assert run([usage.split()[0], "--help"]) == 0
    assert capsys.readouterr().out.startswith(f"Usage: jaxlife {usage} [OPTIONS]\n")


def test_repeated_options_are_all_used_or_warned_of(tmp_path, capsys):
    file = tmp_path / "pumps.csv"
    file.write_text("hours,cause\n12,seal\n21,bearing\n37,seal\n55,running\n75,running\n")
    options = "--model weibull --model=exponential --failed seal --failed bearing --json"
    assert run(["fit", str(file), *options.split()]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["params"] == {"rate": pytest.approx(3 / 200)}
    assert "--model takes one value, so only the last, 'exponential', was used." in printed.err
    assert "--failed" not in printed.err
