"""Tables of covariates, alone and as part of lifetimes."""

import datetime
import json
import pickle
import zipfile

import jax
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import jaxlife as jl
from jaxlife.data.covariates.table import Covariates
from jaxlife.data.covariates.terms import Terms
from jaxlife.data.lifetimes import rows_taken

pytestmark = pytest.mark.quick

COLUMNS = {
    "age": [61, None, 45, 70],
    "sex": ["m", "f", None, "m"],
    "smokes": [True, False, None, True],
    "dose": ["low", "high", None, "low"],
    "seen": [datetime.date(2024, 1, day) for day in (1, 2, 3, 3)],
    "nested": [[1], [2], [3], [4, 5]],
}
DOSES = pd.CategoricalDtype(["none", "low", "high"])


def polars_table(pl):
    return pl.DataFrame(COLUMNS).cast({"dose": pl.Enum(list(DOSES.categories))})


FRAMES = {
    "pandas": lambda: pd.DataFrame(COLUMNS).astype({"dose": DOSES}),
    "nullable": lambda: FRAMES["pandas"]().convert_dtypes(),
    "polars": lambda: polars_table(pytest.importorskip("polars")),
    "arrow": lambda: pa.Table.from_pandas(FRAMES["pandas"]()),
    "dict": lambda: COLUMNS | {"dose": pd.Categorical(COLUMNS["dose"], dtype=DOSES)},
}


def check(table):
    np.testing.assert_array_equal(table["age"], [61, np.nan, 45, 70])
    for name in ("sex", "smokes", "dose"):
        assert table[name].tolist() == COLUMNS[name]
    names = Terms.learned("sex + smokes + dose", table).names
    assert names == ("sex[m]", "smokes[TRUE]", "dose[high]")
    assert table.groups("seen")[0].tolist() == [0, 1, 2, 2]
    for name, reason in (("seen", "holds dates"), ("nested", "something other")):
        with pytest.raises(jl.InputError, match=f"'{name}'.*{reason}"):
            Terms.learned(name, table)


@pytest.mark.parametrize("kind", FRAMES)
def test_every_kind_of_table_is_kept_pickled_and_saved(kind, tmp_path):
    data = jl.Lifetimes([1, 2, 3, 4], covariates=FRAMES[kind]())
    jl.save(data, tmp_path / "data")
    for each in (data, pickle.loads(pickle.dumps(data)), jl.load(tmp_path / "data")):
        check(each.covariates)
    with zipfile.ZipFile(tmp_path / "data") as archive:
        assert json.loads(archive.read("result.json"))["format"] == 1


@pytest.mark.parametrize("kind", ["pandas", "nullable", "polars", "arrow"])
def test_the_reader_keeps_the_columns_of_a_frame(kind, monkeypatch):
    monkeypatch.setitem(COLUMNS, "time", [5.0, 6.0, 7.0, 9.0])
    check(jl.read(FRAMES[kind](), covariates=list(COLUMNS)[:-1]).covariates)


def test_single_values_and_rows():
    row = {"age": 60, "sex": "f"}
    for given in (row, pd.Series(row), {"age": np.array(60.0), "sex": np.str_("f")}):
        table = Covariates.of(given)
        assert table.is_scalar
        assert table == {"age": [60], "sex": ["f"]}
    assert (
        Covariates.of(row, 2) == Covariates.of([row, row]) == Covariates.of(row | {"age": [60] * 2})
    )
    assert not Covariates.of([row]).is_scalar


def test_a_table_is_a_copy_that_cannot_be_changed():
    table = Covariates.of({"x": (given := np.array([1.0, 2.0]))})
    given[0] = 9
    assert table["x"][0] == 1
    with pytest.raises(ValueError, match="read-only"):
        table["x"][0] = 9


def test_joined_tables_pool_their_levels():
    first = Covariates.of({"g": ["c", "b"], "x": [10, 2], "m": 1, "only": 1})
    second = Covariates.of({"g": ["a", None], "x": [None, 2], "m": "one"})
    joined = Covariates.joined([first, second])
    assert (list(joined), joined.size) == (["g", "x", "m"], 4)
    for name, codes, labels in (("g", [2, 1, 0, -1], "a b c"), ("x", [1, 0, -1, 0], "2 10")):
        assert joined.groups(name)[0].tolist() == codes
        assert joined.groups(name)[1] == labels.split()
    assert joined.take([0, 2]).groups("g")[1] == ["a", "c"]
    with pytest.raises(jl.InputError, match="mixes numbers with text"):
        Terms.learned("m", joined)
    with pytest.raises(jl.InputError, match="Did you mean 'only'"):
        first.groups("onyl")


def test_rows_taken_keep_their_covariates_and_source():
    data = jl.Lifetimes.intervals([1, 2, 3], [1, 4, np.inf], covariates={"g": ["a", "b", "c"]})
    data.source = "Read."
    for index in ([1, 2], np.array([False, True, True]), slice(1, None)):
        taken = rows_taken(data, index)
        assert (taken.upper.tolist(), taken.source) == ([4, np.inf], "Read.")
        assert taken.covariates == {"g": ["b", "c"]}
    for bare in (jl.Lifetimes([1, 2, 3]), jax.tree_util.tree_map(lambda leaf: leaf, data)):
        assert (dict(bare.covariates), bare.covariates.size) == ({}, 3)


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        ({"x": [1, 2]}, "'x' has length 2, but the data have 3"),
        (np.ones((3, 2)), "need names"),
        (pd.Series([1, 2, 3]), "need names"),
        (pd.DataFrame({"x": [1, 2, 3]}, index=[2, 1, 0]), "different indexes"),
        ({"x": pd.Series([1, 2, 3], index=[2, 1, 0])}, "different indexes"),
    ],
)
def test_refusals(covariates, message):
    with pytest.raises(jl.InputError, match=message):
        jl.Lifetimes(pd.Series([1.0, 2.0, 3.0]), covariates=covariates)
