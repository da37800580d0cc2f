"""--by, on exponential groups, whose mean life is their total time over their failures."""

import io
import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxlife as jl
from jaxlife.cli.app import run

FLEET = """site,part,hours,failed
N,1,10,1\nN,1,30,1\nN,1,60,0\nS,1,200,1\nS,1,500,0\nS,2,90,0\nS,2,70,0\n+N,3,-5,1
"""


@pytest.fixture
def jaxlife(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("fleet.csv").write_text(FLEET)

    def command(line, status=0):
        found, printed = run(shlex.split(line)), capsys.readouterr()
        assert found == status, printed.err
        return printed.err if status else printed.out

    return command


def test_fit_gives_one_table_of_everything_that_was_asked(jaxlife):
    asked = "--estimate mean --estimate 'ppf(0.1)' --level 0.9 --side lower --gof"
    line = f"fit fleet.csv --by site --by part --model exponential {asked}"
    table = pd.read_csv(io.StringIO(jaxlife(f"{line} --format csv --plot limits.png")))
    means = table[table["quantity"] == "mean"]
    assert means["site"].tolist() == ["N", "S", "S", "'+N"]
    assert means["status"].tolist() == ["converged", "converged", "boundary", "failed"]
    assert_allclose(means["value"], [50, 700, np.nan, np.nan], rtol=1e-4)
    assert_allclose(means["lower"].iloc[2], 160 / np.log(10), rtol=1e-6)
    assert {"ks", "lower_rate", "aic"} <= {*table}
    assert len(table) == 8
    assert Path("limits.png").exists()
    found = json.loads(jaxlife(f"{line} --json"))
    assert found["fits"][1]["group"] == ["S", "1"]
    assert found["mean"]["samples"]["part"] == ["1", "1", "2", "3"]
    assert "Line 9: time is negative" in jaxlife(line)


def test_compare_names_each_winner_and_saves_them(jaxlife):
    line = "compare fleet.csv --by site,part --models weibull exponential"
    asked = "--estimate mean --interval profile --format csv --save best.jlf"
    table = pd.read_csv(io.StringIO(jaxlife(f"{line} {asked}")))
    assert table["model"].fillna("").tolist() == [*["exponential"] * 3, ""]
    alone = jl.fit("exponential", jl.Lifetimes([10, 30, 60], [1, 1, 0]))
    assert table["upper"][0] == pytest.approx(
        alone.estimate(lambda d: d.mean(), method="profile").upper
    )
    assert jaxlife("show best.jlf") in jaxlife(f"{line} --plot fits.png")
    assert "cannot be combined with --by" in jaxlife(f"{line} --report all.html", 2)


def test_a_study_takes_several_models(jaxlife):
    line = "simulate exponential --truth rate=1 --sizes 20 --replicates 30 --json --plot shares.png"
    found = json.loads(jaxlife(f"{line} --fit-model exponential,weibull --fit-model gamma"))
    assert [row["model"] for row in found["selection"]] == ["exponential", "weibull", "gamma"]
    assert sum(row["aic"] for row in found["selection"]) == pytest.approx(1)
