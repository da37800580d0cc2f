"""What data frames and Parquet files hold comes through whole."""

import datetime
import io

import numpy as np
import pandas as pd
import pytest

import jaxlife as jl

pytestmark = pytest.mark.quick

TIMES, SERIALS = [1.5, 2.5, 3.5, 4.5], [2**60 + 1, 2**60 + 2, 2**60 + 3, 2**60 + 1]


@pytest.fixture(params=["pandas.DataFrame", "polars.DataFrame", "pyarrow.table"])
def frame(request):
    library, name = request.param.split(".")
    return getattr(pytest.importorskip(library), name)


def test_long_identifiers_stay_apart(frame):
    table = frame({"time": TIMES, "lot": SERIALS})
    assert list(jl.read_groups(table, "lot")) == list(map(str, SERIALS[:3]))
    assert jl.read(table).covariates.groups("lot")[0].tolist() == [0, 1, 2, 0]


def test_text_with_gaps(frame):
    table = frame({"time": TIMES, "site": [" a", None, "b", "a"]})
    assert jl.read(table).covariates["site"].tolist() == ["a", None, "b", "a"]


def test_durations_keep_their_nanoseconds(frame):
    table = frame({"time": np.array([1500, 700, 2 * 10**9 + 1], "m8[ns]")})
    assert jl.read(table, unit="s").lower == pytest.approx([1.5e-6, 7e-7, 2 + 1e-9], rel=1e-12)


def test_a_categorical_backed_by_arrow_keeps_its_order():
    pa = pytest.importorskip("pyarrow")
    table = pd.DataFrame(
        {"time": TIMES, "dose": pd.Categorical(["low", "high"] * 2, ["low", "high"])}
    )
    table = pa.Table.from_pandas(table).to_pandas(types_mapper=pd.ArrowDtype)
    for data in jl.read(table), jl.Lifetimes(TIMES, covariates=table):
        assert list(jl.fit("exponential", data, formula="dose").params) == ["rate", "dose[high]"]


def test_a_time_with_no_zone_is_not_taken_as_utc():
    tokyo = datetime.timezone(datetime.timedelta(hours=9))
    start, noon = datetime.datetime(2024, 5, 1, 12, tzinfo=tokyo), datetime.datetime(2024, 5, 2, 12)
    with pytest.raises(jl.InputError, match="has no time zone"):
        jl.read(pd.DataFrame({"installed": [start], "removed": [noon]}))
    table = pd.DataFrame({"installed": [start] * 2, "removed": [None, noon.replace(tzinfo=tokyo)]})
    assert jl.read(table, unit="hours", as_of=str(noon)).lower.tolist() == [24, 24]


def test_parquet(tmp_path):
    pytest.importorskip("pyarrow")
    table = pd.DataFrame(
        {"hours": TIMES, "failed": [True, False] * 2, "lot": SERIALS}, [9, 2, 7, 5]
    )
    table.to_parquet(path := tmp_path / "fleet.parquet")
    data = jl.read(path)
    assert (data.time.tolist(), data.event.tolist()) == (TIMES, [True, False] * 2)
    assert len(jl.read_groups(path, "lot")) == 3
    with pytest.raises(jl.InputError, match="damaged"):
        jl.read(io.BytesIO(path.read_bytes()[:-20]))
