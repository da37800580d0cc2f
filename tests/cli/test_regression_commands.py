"""The flags for covariates, on two exponential groups, whose estimates are their means."""

import io
import json
import math
import shlex
import sys
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from jaxlife.cli.app import run

MODEL = "'weibull(shape=1)'"
# A column of covariates may have a name that would otherwise make it the event.
GROUPS = "# a trial\ntime,status,id\n1,old,1\n2,old,2\n3,old,3\n\n4,new,1\n6,new,2\n8,new,3\n"
FIT = f"fit groups.csv --model {MODEL}"


@pytest.fixture
def jaxlife(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("groups.csv").write_text(GROUPS)
    Path("gaps.csv").write_text(GROUPS.replace("6,new", "6,"))
    Path("design.csv").write_text("sex,temp\nfemale,20\nmale,20\nfemale,60\nmale,60\n")

    def command(line, status=0, stdin=""):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin.encode())))
        found, printed = run(shlex.split(line)), capsys.readouterr()
        assert found == status, printed.err
        return printed.err if status else json.loads(printed.out)

    return command


@pytest.mark.parametrize(
    ("flags", "name"),
    [
        ("--formula status", "status[old]"),
        ("--on 'scale: status'", "scale:status[old]"),
        ("--on scale=status --cluster id", "scale:status[old]"),
    ],
)
def test_fit(flags, name, jaxlife):
    at = "--estimate mean --at status=old --at status=new"
    found = jaxlife(f"{FIT} {flags} {at} --interval wald --json --save fit.jlf")
    assert_allclose([found["params"]["scale"], found["params"][name]], [6, math.log(1 / 3)])
    assert_allclose([found[f"mean at status={s}"]["value"] for s in ("old", "new")], [2, 6])
    # Each cluster's influence is the difference of its two relative residuals, over 3.
    error = math.sqrt(2) / 18 if "cluster" in flags else math.sqrt(2 / 3)
    assert_allclose(found["se"][name], error, 1e-6)
    assert jaxlife("show fit.jlf --json")["effects"] == found["effects"]


def test_a_missing_covariate_is_refused_by_its_line_or_dropped(jaxlife):
    command = f"--model {MODEL} --formula status --json"
    assert "Line 8: status is missing" in jaxlife(f"fit gaps.csv {command}", 2)
    fits = jaxlife(f"fit gaps.csv {command} --by id")["fits"]
    assert [fit["status"] for fit in fits] == ["converged", "failed", "converged"]
    assert "status is missing" in fits[1]["message"]
    piped = jaxlife(f"fit - {command}", 2, Path("gaps.csv").read_text())
    assert "Row 5 of the data, with the time 6: status is missing" in piped
    found = jaxlife(f"fit gaps.csv {command} --drop-missing")
    assert (found["n"], found["dropped"]) == (5, 1)


def test_each_group_has_its_own_coefficients(jaxlife):
    fits = jaxlife(f"{FIT} --formula status --by id --json")["fits"]
    assert_allclose(
        [math.exp(f["params"]["status[old]"]) for f in fits], [1 / 4, 2 / 6, 3 / 8], 1e-3
    )


def test_compare(jaxlife):
    formulas = """--formula 'factor(status, ref="old"), 1' --at status=new --estimate mean"""
    found = jaxlife(f"compare groups.csv --models {MODEL} {formulas} --plot fits.svg --json")
    logliks = {fit.get("formula"): fit["loglik"] for fit in found["fits"]}
    assert_allclose(logliks['factor(status, ref="old")'], -3 * math.log(2 * 6) - 6)
    assert_allclose(logliks[None], -6 * math.log(4) - 6)
    assert 4 < found["mean at status=new"]["value"] < 6
    assert "Cox-Snell" in Path("fits.svg").read_text(encoding="utf-8")


def test_simulate(jaxlife):
    found = jaxlife(
        f"simulate {MODEL} --covariates design.csv --formula 'sex + I(1/(temp + 273.15))' --truth "
        "'scale=2,sex[male]=0.3,I(1/(temp + 273.15))=5' --sizes 40 --replicates 5 --robust "
        "--derived mean --at sex=male,temp=10 --json"
    )
    rows = {row["parameter"]: row for row in found["summary"]}
    assert_allclose(rows["sex[male]"]["asymptotic_sd"], math.sqrt(2 / 20))
    assert_allclose(rows["mean"]["truth"], 2 * math.exp(0.3 + 5 / 283.15))
    assert found["robust"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--formula status --estimate mean", "as in --at status=..."),
        ("--formula status --at status=old", "--at needs --estimate or --plot"),
        ("--estimate mean --at status=old", "--at needs covariates"),
        ("--formula status --estimate mean --at status=olde", "Did you mean 'old'"),
        ("--formula status --estimate mean --at state=old", "Did you mean 'status'"),
        ("--formula id+status --estimate mean --at status=old", "no value for id"),
        ("--formula id+status --estimate mean --at id=x", "id must be a number"),
        ("--on status", "--on takes a parameter and its formula"),
        ("--on scale=id --on scale=status", "gives scale twice"),
        ("--formula 'status + log(id - 1)'", "Line 3: log(id - 1)"),
    ],
)
def test_bad_flags_are_refused(flags, message, jaxlife):
    assert message in jaxlife(f"{FIT} {flags}", 2)
