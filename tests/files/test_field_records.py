"""Tables as engineers and clinicians keep them: each is read rightly, or asked about."""

import datetime
import io
import re
import zipfile

import numpy as np
import pytest

import jaxlife as jl
from jaxlife.files.reading.grids import large

pytestmark = pytest.mark.quick

INF = np.inf


def read(text, **options):
    return jl.read(io.StringIO(text), **options)


def rows(data):
    return sorted(zip(data.lower.tolist(), data.upper.tolist(), data.weight.tolist(), strict=True))


def failed(*times):
    return [(t, t, 1) for t in times]


def running(*times):
    return [(t, INF, 1) for t in times]


DATES = "unit,installed,removed\n7,2023-01-01,2023-01-31\n12,2023-02-01,2023-03-01\n"
READINGS = {
    "dates": (DATES, {}, failed(28, 30)),
    "dates in weeks": (DATES, {"unit": "weeks"}, failed(4, 30 / 7)),
    "still running": (
        DATES + "15,2023-12-01,\n",
        {"as_of": datetime.date(2024, 1, 1)},
        failed(28, 30) + running(31),
    ),
    "dates and a status": (
        "start,end,status\n13/01/2024,15/01/2024,failed\n01/02/2024,01/03/2024,suspended\n",
        {},
        failed(2) + running(29),
    ),
    "month first": ("start,end\n01/02/2024,03/02/2024\n", {"date_order": "mdy"}, failed(60)),
    "months by name": ('start,end\n5-Jan-24,"March 1, 2024"\n', {}, failed(56)),
    "times of day": (
        "start,end\n2024-01-01 22:00,2024-01-02 01:30\n",
        {"unit": "hours"},
        failed(3.5),
    ),
    "time zones": (
        "start,end\n2024-03-30T12:00+01:00,2024-03-31T12:00+02:00\n",
        {"unit": "h"},
        failed(23),
    ),
    "durations": ("run time\n1:30:00\n26:15:00\n", {}, failed(1.5, 26.25)),
    "durations in words": ("life\n2 h 30 min\n45 min\n", {"unit": "min"}, failed(45, 150)),
    "one unit": (
        "voltage,breakdown\n30,17.5 min\n32,4 min\n34,0.9 min\n",
        {},
        failed(0.9, 4, 17.5),
    ),
    "units converted": ("life\n2 days\n36 h\n", {"unit": "hours"}, failed(36, 48)),
    "classes": (
        "Life,Number of lamps\n0-100,4\n100-250,9\nover 250,2\n",
        {},
        [(0, 100, 4), (100, 250, 9), (250, INF, 2)],
    ),
    "times by side": ("Failures,Suspensions\n410,900\n655,\n", {}, failed(410, 655) + running(900)),
    "counts by side": (
        "Months in service,Returned,Still in field\n1,2,0\n2,5,40\n",
        {},
        [(1, 1, 2), (2, 2, 5), (2, INF, 40)],
    ),
    "sides in words": (
        "time,state\n4,left censored\n9,failed\n11,In service\n",
        {},
        [(0, 4, 1), *failed(9), *running(11)],
    ),
    "a status beside ends": (
        "lower,upper,status\n10,20,failed\n,70,suspended\n",
        {},
        [(10, 20, 1), *running(70)],
    ),
    "pieces": ("Hours,Quantity (pcs)\n50.5,3\n81,1\n", {}, [(50.5, 50.5, 3), *failed(81)]),
    "the failure's word finds its column": (
        "months,result\n14,DOD\n36,NED\n22,AWD\n",
        {"failed": "DOD"},
        failed(14) + running(22, 36),
    ),
    "R": ("y <- c(2.5, 0.75,\n  11)\n", {}, failed(0.75, 2.5, 11)),
    "printed by R": (
        "   time status\n4   8.5      1\n9  12.0      0\n",
        {},
        failed(8.5) + running(12),
    ),
    "labelled lists": (
        "Failures: 12, 56, 78\nSuspensions: 34\n",
        {},
        failed(12, 56, 78) + running(34),
    ),
    "two vectors": ("time <- c(12,34,56)\nstatus <- c(1,0,1)\n", {}, failed(12, 56) + running(34)),
    "distances": ("distance\n1200 km\n800 km\n", {}, failed(800, 1200)),
    "SAS": ("start,end\n15Jan2020,Sat 25 Jan 2020\n", {}, failed(10)),
    "serial dates": ("install date,failure date\n43845,43965\n43892,43900\n", {}, failed(8, 120)),
    "a life table": (
        "time,n.risk,n.event,n.censor\n10,9,2,1\n20,6,6,0\n",
        {},
        [(10, 10, 2), (20, 20, 6), *running(10)],
    ),
    "a coded covariate": (
        "time,event,age,x\n5,1,61.5,2\n9,0,70.2,1\n",
        {"covariates": "*"},
        failed(5) + running(9),
    ),
    "LaTeX": (r"1.5 & 2.25 & 0.5 & 7.1 \\ \hline", {}, failed(0.5, 1.5, 2.25, 7.1)),
}
QUESTIONS = {
    "day or month": ("start,end\n01/02/2024,03/04/2024\n", "--date-order"),
    "no end": (DATES + "15,2023-12-01,\n", "Line 4.*--as-of"),
    "last seen": ("start,last seen\n2024-01-01,2024-02-01\n", "which of them failed"),
    "a stand-in": ("start,end\n1900-01-01,2024-02-01\n", "Line 2.*stand-in"),
    "calendar years": ("asset,failure year\nP1,2010\nP2,2015\n", "--start-date"),
    "1 for working": ("time,working status\n12,0\n34,1\n", "--failed"),
    "a column of units": ("time,unit\n12,days\n3,weeks\n", "several units"),
    "a short printout": ("time status\n5 1\n7 0\n# with 223 more rows\n", "rows are missing"),
    "R code": ("c(1:4, 10, 20)", "written out"),
    "backwards": ("start,end\n2024-02-01,2024-01-01\n", "Line 2.*is before"),
    "mixed units": ("life\n2 days\n36 h\n", "--unit"),
    "gaps between classes": ("life,n\n0-9,4\n10-19,2\n20-29,1\n", "leave gaps"),
    "extremes": ("unit,hours\na,5\nb,8\nc,6\nMax,8\nMin,5\n", "Line 5: 'Max'"),
    "a bare total": ("hours\n5\n8\n6\n4\n23\n", "Line 6.*sum"),
    "survivors with no time": ("hours,status\n5,failed\n,running\n7,failed\n", "Line 3"),
    "an error in the first row": (
        "id,hours,status\nA,#REF!,failed\nB,7,failed\nC,8,failed\n",
        "#REF",
    ),
    "a word in the first row": (
        "id,hours,status\nA,about 5,failed\nB,7,failed\nC,8,failed\n",
        "about",
    ),
}


@pytest.mark.parametrize(("text", "options", "expected"), READINGS.values(), ids=READINGS)
def test_it_is_read(text, options, expected):
    np.testing.assert_allclose(rows(read(text, **options)), sorted(expected))


@pytest.mark.parametrize(("text", "question"), QUESTIONS.values(), ids=QUESTIONS)
def test_it_is_asked_about(text, question):
    with pytest.raises(jl.InputError, match=question):
        read(text)


@pytest.mark.parametrize(
    "maker", ["pandas.DataFrame", "polars.DataFrame", "polars.LazyFrame", "pyarrow.table"]
)
def test_data_frames(maker):
    library, name = maker.split(".")
    make = getattr(pytest.importorskip(library), name)
    frame = make({"hours": [5.5, 8.0, 1.234], "failed": [True, False, True], "site": [*"aba"]})
    assert rows(jl.read(frame)) == sorted(failed(1.234, 5.5) + running(8))
    assert {k: v.n for k, v in jl.read_groups(frame, "site").items()} == {"a": 2, "b": 1}
    with pytest.raises(jl.InputError, match=r"jl\.read\(frame"):
        jl.fit("weibull", frame)

    day = datetime.datetime(2024, 1, 1)
    spans = [datetime.timedelta(days=2, hours=12), datetime.timedelta(seconds=21600.5)]
    dates = make({"start": [day, day], "end": [day + spans[0], None]})
    assert rows(jl.read(dates, as_of="2024-01-11")) == failed(2.5) + running(10)
    assert jl.read(make({"life": spans}), unit="s").time.tolist() == [216000, 21600.5]
    with pytest.raises(jl.InputError, match="Row 2: time is negative"):
        jl.read(make({"time": [3, -1]}))
    with pytest.warns(jl.JaxlifeWarning, match="--event mode"):
        jl.read(make({"time": [3.5, 1, 4], "mode": ["worn", "fine", "worn"]}))


def workbook(table, stored=None, hidden=()):
    """`stored` is what each formula is saved with."""
    openpyxl = pytest.importorskip("openpyxl")
    book, plain, edited = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in table:
        book.active.append(row)
    for row in hidden:
        book.active.row_dimensions[row].hidden = True
    book.save(plain)
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(edited, "w") as new:
        for name in old.namelist():
            text = old.read(name).decode()
            new.writestr(name, re.sub(r"><f>(.*?)</f><v ?/?>(</v>)?", stored or r"\g<0>", text))
    return io.BytesIO(edited.getvalue())


@pytest.mark.parametrize("stored", [None, r"><f>\1</f><v>0</v>"])
def test_a_formula_that_was_never_calculated_is_refused(stored):
    with pytest.raises(jl.InputError, match=r"Line 3: the formula '=9-B2'"):
        jl.read(workbook([["time", "count"], [4.5, 2], [6, "=9-B2"]], stored))


def test_a_formula_with_a_value_is_read():
    table = [["lower", "upper"], [1, 2], [3, "=C3"]]
    assert jl.read(workbook(table, r"><f>\1</f><v>8</v>")).upper.tolist() == [2, 8]
    assert jl.read(workbook(table, r' t="str"><f>\1</f><v></v>')).upper.tolist() == [2, INF]


def test_hidden_rows_are_mentioned():
    with pytest.warns(jl.JaxlifeWarning, match="Hidden.*line 3"):
        assert jl.read(workbook([["time"], [4], [9], [6]], hidden=[3])).n == 3


def long_table(row, count=4000):
    times = np.random.default_rng(1).weibull(2, count).round(4) + 0.01
    return [row.format(i=i, t=f"{t:.4f}", e=int(i % 3 > 0)) for i, t in enumerate(times)]


LONG = {
    "plain": ["time,event", *long_table("{t},{e}")],
    "titled": ["Rig 4", "", "id,time,event", *long_table('"U {i}",{t},{e}')],
    "continental": ["Zeit;Status", *(r.replace(".", ",") for r in long_table("{t};{e}"))],
    "spaces": ["time event", *long_table(" {t}   {e}")],
}
ENDINGS = ["", "5+{d}0", "NA{d}1", "abc{d}1", "7{d}", "7{d}2", "7{d}1{d}8", "7", "# end", "\n7{d}1"]
ENDINGS += ['"7"{d}"1"', '"7{d}1', '7"{d}1"', "2.5e3{d}1", "1.2.3{d}1", "0.12345678901234567{d}0"]
ENDINGS += ["nan{d}1", "1,234{d}1", "1_0{d}1", "-3{d}1", "Total{d}9", "7{d}failed", "1e999{d}1"]
ENDINGS += ["{d}", "  ", "# 3 still running", "True{d}1", "inf{d}1", "7{d}1{d}", "#7{d}1"]


@pytest.mark.filterwarnings("ignore::jaxlife.JaxlifeWarning")
@pytest.mark.parametrize("name", LONG)
def test_the_parser_of_large_files_agrees_with_that_of_small_ones(name, monkeypatch):
    def outcome(text, threshold):
        monkeypatch.setattr(large, "LARGE", threshold)
        try:
            data = read(text)
        except jl.InputError as error:
            return str(error)
        return rows(data), data.source

    monkeypatch.setattr(large, "HEAD", 2000)
    lines, delimiter = LONG[name][:600], {"continental": ";", "spaces": " "}.get(name, ",")
    for ending in ENDINGS:
        odd = ("x," if name == "titled" and ending else "") + ending.format(d=delimiter)
        for text in ("\n".join([*lines, odd]), "\r\n".join([*lines[:400], odd, *lines[400:]])):
            assert outcome(text, 0) == outcome(text, 10**9), ending


def test_a_large_table_with_blank_lines_and_comments_is_not_split_line_by_line(monkeypatch):
    monkeypatch.setattr(large, "LARGE", 0)
    monkeypatch.setattr(large, "HEAD", 2000)
    grids, whole_grid = [], large.whole_grid
    monkeypatch.setattr(large, "whole_grid", lambda *a: grids.append(whole_grid(*a)) or grids[-1])
    untidy = ([*lines[:900], "", "# a remark", *lines[900:]] for lines in LONG.values())
    assert [read("\n".join(lines), skip="none").n for lines in untidy] == [4000] * len(LONG)
    assert [grid is not None for grid in grids] == [True] * len(LONG)


def test_numbers_of_a_large_table_are_rounded_as_python_rounds_them():
    random = np.random.default_rng(2)
    values = 10 ** random.uniform(0, 17, 20_000)
    texts = [f"{v:.{random.integers(0, 18)}{random.choice([*'fffe'])}}" for v in values]
    assert read("\n".join(["time", *texts * 4])).time.tolist() == [float(t) for t in texts * 4]


def test_labels_in_a_large_table_stay_as_they_were_written():
    rows = (f"{i % 500:05},{2**60 + i % 300},{i + 0.5}" for i in range(40_000))
    groups = jl.read_groups(io.StringIO("\n".join(["lot,serial,time", *rows])), "lot")
    assert list(groups)[:2] == ["00000", "00001"]
    assert groups["00001"].covariates["serial"][:2].tolist() == [str(2**60 + k) for k in (1, 201)]
