"""Other estimators on the command line."""

import json

import pytest

import jaxlife as jl
from jaxlife.cli.app import run


def printed(capsys, command):
    assert run([*command.split(), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_a_fit_takes_a_method(capsys):
    found = printed(capsys, "fit alumina --model weibull --method cvm --interval log")
    fit = jl.fit("weibull", jl.datasets.load("alumina"), method="cvm")
    assert (found["method"], found["objective"]) == ("cvm", pytest.approx(fit.objective))


def test_a_study_takes_methods_and_draws_them(capsys, tmp_path):
    design = "weibull --truth shape=2,scale=3 --sizes 10,20 --replicates 30 --methods mle,cvm"
    found = printed(capsys, f"simulate {design} --all-converged --plot {tmp_path / 'study.svg'}")
    study = jl.simulate("weibull", {"shape": 2, "scale": 3}, [10, 20], 30, methods=["mle", "cvm"])
    assert found["ranks"] == study.ranks()
    assert "cvm" in (tmp_path / "study.svg").read_text()
