"""The columns that the reader keeps beside the times."""

import io
import pickle

import numpy as np
import pytest

import jaxlife as jl
from jaxlife.data.covariates.terms import Terms

pytestmark = pytest.mark.quick


def read(text, **options):
    return jl.read(io.StringIO(text), **options)


def test_covariates_follow_the_rows_that_are_kept():
    text = "time;event;dose;rx;id\n5,5;1;0,25;none;a\n;0;oops;x;b\n7;0;NA;NA;c\n9;1;1,5;drug;d"
    with pytest.warns(jl.JaxlifeWarning, match="Left out"):
        data = read(text, ignore="id")
    expected = {"dose": [0.25, np.nan, 1.5], "rx": ["none", None, "drug"]}
    assert data.covariates == pickle.loads(pickle.dumps(data)).covariates == expected


def test_a_row_of_failures_and_suspensions_gives_its_covariates_to_both():
    data = read("time,failures,suspensions,temp\n10,2,1,150\n20,0,3,170\n35,1,0,190")
    assert data.weight.tolist() == [2, 1, 1, 3]
    assert data.covariates == {"temp": [150, 190, 150, 170]}


def test_named_covariates_get_no_role_and_no_question():
    text = "time,status,weight,entry,n\n5,1,3,1,2\n7,0,2,2,3\n9,1,4,1,2"
    data = read(text, covariates=["status", "weight", "entry", "n"])
    assert (data.counts["failed"], data.counts["entering late"]) == (3, 0)
    assert data.covariates["weight"].tolist() == [3, 2, 4]
    assert "not used" not in data.source
    both = read(text, entry="entry", covariates=["entry", "weight", "n"])
    assert both.entry.tolist() == both.covariates["entry"].tolist() == [1, 2, 1]
    with pytest.raises(jl.InputError, match="both a covariate and ignored"):
        read(text, covariates="n", ignore="n")
    with pytest.raises(jl.InputError, match="Did you mean 'weight'"):
        read(text, covariates="wieght")


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("1 2 x2", r"mixes numbers with text \(line 4 has 'x2'\)"),
        ("1 <5 7", "line 3 has '<5'"),
        ('"1,234" 5 6', "ambiguous"),
        ("2024-01-01 2024-02-01 2024-03-01", "holds dates"),
        ("12345678901234567 12345678901234568 1", "too long"),
    ],
)
def test_a_doubtful_column_is_refused_only_by_a_formula(cells, message):
    rows = [f"{time},{cell}" for time, cell in zip((5, 7, 9), cells.split(), strict=True)]
    table = read("\n".join(["time,z", *rows]), covariates="z").covariates
    assert len(Terms.learned("factor(z)", table).names) == 2
    with pytest.raises(jl.InputError, match=message):
        Terms.learned("z", table)


def test_each_group_has_its_own_covariates():
    text = "time,lot,age,treated\n5,A,60,TRUE\n7,B,61,FALSE\n9,A,62,false"
    groups = jl.read_groups(io.StringIO(text), "lot")
    assert groups["A"].covariates == {"age": [60, 62], "treated": [True, False]}
    assert groups["B"].covariates == {"age": [61], "treated": [False]}


def test_a_large_file():
    random = np.random.default_rng(1)
    ages, sites = random.integers(200, 900, 70_000) / 10, random.choice(["Köln", "Bonn"], 70_000)
    rows = (
        f"{i + 1}.25,{age},{site}" for i, (age, site) in enumerate(zip(ages, sites, strict=True))
    )
    assert read("\n".join(["time,age,site", *rows])).covariates == {"age": ages, "site": sites}


def test_a_part_of_the_data_counts_its_own_units():
    text = "lot,time,event,load\na,4,1,1\nb,5,0,2\na,6,1,\na,9,1,3\nb,2,1,1\n"
    groups = jl.read_groups(io.StringIO(text), "lot", covariates="load")
    assert "Group 'a' has 3 units (3 failed)." in repr(groups["a"])
    assert "Group 'b' has 2 units (1 failed, 1 right censored)." in groups["b"].source
    data = jl.read(io.StringIO(text), covariates=["lot", "load"])
    kept = jl.fit("weibull", data, formula="load", drop_missing=True).data
    assert "lack no covariate are 4 units" in kept.source
    assert ["5 units" in each.source for each in (data, kept, groups["a"])] == [True, False, False]
