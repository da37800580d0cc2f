"""Groups by several columns, their labels, and bad rows."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest

import jaxlife as jl

pytestmark = pytest.mark.quick

FLEET = "site,part,hours,failed\nN,1,10,1\nS,1,30,1\nN,2,60,0\nN,1,20,0\nN,2,50,1\nS,1,70,1\n"


def groups(text=FLEET, by=("site", "part"), **options):
    return jl.read_groups(io.StringIO(text), by, **options)


@pytest.mark.parametrize("by", [["site", "part"], "site,part", [1, 2]])
def test_several_columns_label_every_export(by):
    parts = groups(by=by)
    assert {key: part.time.tolist() for key, part in parts.items()} == {
        ("N", "1"): [10, 20],
        ("S", "1"): [30, 70],
        ("N", "2"): [60, 50],
    }
    assert "Group ('N', '2') has 2 units (1 failed, 1 right censored)" in parts["N", "2"].source
    # A filtered dict keeps the names of the columns.
    batch = jl.fit_batch("exponential", {k: v for k, v in parts.items() if k[0] == "N"})
    assert batch.labels == [("N", "1"), ("N", "2")]
    assert batch["N", 2].params["rate"] == pytest.approx(1 / 110)
    for result in batch, batch.estimate(lambda d: d.mean()), batch.confint(), batch.gof():
        assert result.to_csv().startswith("site,part,status,")
        assert result.to_pandas()["part"].tolist() == ["1", "2"]
        assert "| site | part |" in result.to_markdown()


def test_one_column_is_still_called_sample_and_ours_keep_their_names():
    batch = jl.fit_batch(
        "exponential", groups(FLEET.replace("site", "model"), "model", ignore="part")
    )
    assert batch.to_pandas().columns[[0, -1]].tolist() == ["sample", "model_"]
    named = groups(FLEET.replace("site", "value"), "value", ignore="part")
    frame = jl.fit_batch("exponential", named).estimate(lambda d: d.mean()).to_pandas()
    assert dict(zip(frame["value_"], frame["value"], strict=True)) == pytest.approx(
        {"N": 70, "S": 50}
    )


def test_a_column_may_have_a_comma_in_its_name():
    assert list(groups('"a,b";hours\nx;1\ny;2\n', "a,b")) == ["x", "y"]


@pytest.mark.parametrize(
    ("row", "fault"),
    [
        ("S,1,-4,1", "time is negative"),
        ("S,1,0,1", "a failure at time 0"),
        ("S,1,4x!,1", "4x!"),
        ("S,1,4,", "event in column 'failed' is missing"),
        ("S,1,4,7", "'7'"),
    ],
)
def test_a_bad_row_costs_its_own_group(row, fault):
    text = FLEET + "N,1,5,1\n" * 6 + row + "\nN,2,9,0\n"
    with pytest.warns(jl.JaxlifeWarning, match=r"Group \('S', '1'\) could not be read. Line 14"):
        parts = groups(text, event="failed")
    batch = jl.fit_batch("exponential", pickle.loads(pickle.dumps(parts)))
    assert batch.status.tolist() == ["converged", "failed", "converged"]
    assert batch.params["rate"][[0, 2]] == pytest.approx([7 / 60, 1 / 119])
    assert fault in batch["S", "1"].message
    with pytest.raises(jl.InputError, match="Line 14"):
        jl.fit("exponential", parts["S", "1"])


def test_each_group_has_its_own_fault_and_the_rest_keep_their_covariates():
    text = "part,entry,hours,x\nA,5,3,1\nB,0,2,2\nC,9,8,3\n,0,6,4\nB,0,4,5\nD,0,-1,6\n"
    with pytest.warns(jl.JaxlifeWarning, match="3 more groups"):
        parts = groups(text, "part", covariates="x")
    assert parts["B"].covariates["x"].tolist() == [2, 5]
    assert jl.fit_batch("exponential", parts).to_dict()["faults"] == {
        "0": "Line 2: the time (3) is before its entry (5).",
        "2": "Line 4: the time (8) is before its entry (9).",
        "3": "Line 5: the group is missing.",
        "4": "Line 7: time is negative.",
    }


def test_a_fault_that_an_option_settles_is_one_of_the_whole_table():
    text = "part,installed,removed\nA,2024-01-01,2024-02-01\nB,2024-01-01,\n"
    with pytest.raises(jl.InputError, match="--as-of"):
        groups(text, "part")
    with pytest.raises(jl.InputError, match="Line 2: time is negative"):
        groups("part,hours\nA,-1\nB,-2\n", "part")


def test_long_numbers_in_a_frame_stay_apart():
    first = 40_000_000_000_000_001
    table = pd.DataFrame({"part": [first, first + 1] * 2, "hours": [1.5, 150.0, 2.5, 250.0]})
    found = {key: part.time.sum() for key, part in jl.read_groups(table, "part").items()}
    assert found == {str(first): 4, str(first + 1): 400}


def test_a_group_is_what_its_rows_would_be_alone():
    rng = np.random.default_rng(0)
    lower = rng.integers(0, 4, 60) * 1.0
    upper = np.where(lower > 0, lower + rng.choice([0, 2, np.inf], 60), 3)
    table = pd.DataFrame({"lower": lower, "upper": upper, "count": rng.integers(0, 3, 60)})
    table["part"] = rng.integers(0, 25, 60)
    for key, part in jl.read_groups(table, "part", weight="count").items():
        rows = table[table["part"] == int(key)]
        alone = jl.Lifetimes.intervals(rows["lower"], rows["upper"], weight=rows["count"])
        assert part.tree_flatten()[1] == alone.tree_flatten()[1]
        np.testing.assert_array_equal(part.tree_flatten()[0], alone.tree_flatten()[0])
