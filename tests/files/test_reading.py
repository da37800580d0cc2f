import contextlib
import datetime
import functools
import io
import sys

import pytest

import jaxlife as jl
from jaxlife.cli.app import run
from jaxlife.files.reading.grids import sources

pytestmark = pytest.mark.quick

TIMES = [3.5, 12.25, 0.8, 7.0, 41.05, 2.6]
EVENTS = [1, 0, 1, 1, 0, 1]


def table(header="time,event", row="{t},{e}", codes=("0", "1"), decimal=".", end="\n"):
    cells = zip(TIMES, EVENTS, strict=True)
    rows = [
        row.format(i=i, t=str(t).replace(".", decimal), e=codes[e])
        for i, (t, e) in enumerate(cells, 1)
    ]
    return end.join([header] * bool(header) + rows) + end


def read(content, **options):
    content = content() if callable(content) else content
    return jl.read(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def workbook(*sheets):
    """It is written when it is read, so that only its own tests need openpyxl."""
    return functools.partial(written, sheets)


def written(sheets):
    book, stream = pytest.importorskip("openpyxl").Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


CENSORED = {
    **{
        code: table("Durée (µs),État", codes=("censored", "failed")).encode(code)
        for code in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")
    },
    "cp1251": table("Наработка,status").encode("cp1251"),
    "crlf": table(end="\r\n"),
    "cr": table(end="\r"),
    "tabs": table("time\tevent", "{t}\t{e}"),
    "spaces": table("  time   event", " {t}    {e} "),
    "semicolons": table("Time;Status", "{t};{e}", decimal=","),
    "spaces and decimal commas": table("time status", "{t} {e}", decimal=","),
    "quoted": table('"time","event"', '"{t}","{e}"', decimal=","),
    "declared": "sep=;\n" + table("time;event", "{t};{e}"),
    "titles": "Pump test, rig 4\nExported,2024-03-01\n\n" + table(),
    "comments": "# rig 4\n" + table() + "# end\n",
    "units": table("time,event\n(h),"),
    "blank rows": table(end="\n,\n\n"),
    "untidy names": table(" TIME , Event ", "{t}, {e}"),
    "row numbers": table(",wear,event", "{i},{t},{e}"),
    "write.table": table('"time" "event"', '"{i}" {t} {e}'),
    "other columns": table("id,site,age,failure time,status", "U{i},North,3{i},{t},{e}"),
    "no header": table("", codes=("S", "F")),
    "plus signs": table("time", "{t}{e}", codes=("+", "")),
    "pasted with plus signs": "3.5, 12.25+, 0.8, 7, 41.05+, 2.6",
    "floats": table(codes=("0.0", "1.0")),
    "words in a column named censored": table("time,censored", codes=("censored", "failed")),
    **{
        "/".join(codes): table(codes=codes)
        for codes in [("FALSE", "TRUE"), ("no", "Yes"), ("S", "F"), ("Suspended", "failed")]
    },
    "a legend": table("time,status (1=failed)"),
    "a subset from R": table("time status", "{i}0 {t} {e}"),
    "a trailing comma": table(row="{t},{e},")[:-2],
    "a measurement named weight": table("time,status,weight (kg)", "{t},{e},7{i}"),
    "units that begin with #": table("serial,hours,failed", "#{i} pump,{t},{e}"),
    "ends": "lower,upper\n3.5,3.5\n12.25,\n0.8,0.8\n7,7\n41.05,inf\n2.6,2.6\n",
    "xlsx": workbook(
        [["Notes"]],
        [
            ["Pump test"],
            [],
            [None, "Hours", "Failed"],
            *([None, t, bool(e)] for t, e in zip(TIMES, EVENTS, strict=True)),
        ],
    ),
}
COMPLETE = {
    "one column": table("", "{t}"),
    "decimal commas": table("Zeit", "{t}", decimal=","),
    "bare decimal commas": table("", "{t}", decimal=","),
    "prose": "3.5, 12.25, 0.8, 7.0,\n41.05, 2.6.\n",
    "prose with and": "Repair times in hours:\n3.5, 12.25, 0.8, 7.0, 41.05 and 2.6.",
    "a block": "3.5 12.25 0.8\n7.0 41.05 2.6\n",
    "a ragged block": "Times of failure\n3.5 12.25 0.8 7.0\n41.05 2.6\n",
    "no spaces": "3.5,12.25,0.8,7.0,41.05,2.6",
    "a continental list": "3,5; 12,25; 0,8; 7,0; 41,05; 2,6.",
    "spaced decimal commas": "3,5 12,25 0,8\n7,0 41,05 2,6",
    "a caption": "Table 1: Failure data\n3.5 12.25 0.8\n7.0 41.05 2.6\n",
    "a short title": "Relief times\n3.5 12.25 0.8\n7.0 41.05 2.6\n",
    "a Python list": str(TIMES),
    "printed by R": " [1] 3.5 12.25 0.8 7.0\n [5] 41.05 2.6\n",
    "a pandas series": ",0\n" + "".join(f"{i},{t}\n" for i, t in enumerate(TIMES)),
    "all failed": table("time,status", codes=("F", "F")),
    "a full stop after a table": table("unit,hours", "{i},{t}")[:-1] + ".",
    "numbered": table("", "{i},{t}"),
    "savetxt": "# time\n" + "".join(f"{t:.18e}\n" for t in TIMES),
    "fenced": "```\n" + table("time", "{t}") + "```\n",
}
# Every other form is read with no warning.
GUESSED = {"cp1252": "--encoding", "cp1251": "--encoding", "titles": "--skip 1"}
GUESSED |= dict.fromkeys(
    ["a block", "spaced decimal commas", "a caption", "a short title"], "--pooled"
)


@pytest.mark.parametrize("form", [*CENSORED, *COMPLETE])
def test_every_form_gives_the_same_data(form):
    guess = GUESSED.get(form)
    with pytest.warns(jl.JaxlifeWarning, match=guess) if guess else contextlib.nullcontext():
        data = read((CENSORED | COMPLETE)[form])
    assert data.time.tolist() == TIMES
    assert data.event.tolist() == (EVENTS if form in CENSORED else [1] * 6)


@pytest.mark.parametrize(
    ("content", "message", "options"),
    [
        (table("time,censored", codes=("1", "0")), "--failed", {"failed": 0}),
        (table(codes=("1", "2")), "--failed", {"failed": 2}),
        (table("time,status (0=failed 1=suspended)", codes=("1", "0")), "--failed", {"failed": 0}),
        (table("time,not_failed", codes=("yes", "no")), "--failed", {"failed": "no"}),
        (table("time,runout", codes=("1", "")), "--failed ''", {"failed": ""}),
        (table("time,broke"), "looks like censoring", {"event": "broke"}),
        (table(""), "looks like censoring", {"event": 2}),
        (table("load,wear,event", "{i}{i}.5,{t},{e}"), "'load', 'wear'.*--time", {"time": " WEAR"}),
        (
            workbook([["x"], [1.5]], [["time", "event"], *zip(TIMES, EVENTS, strict=True)]),
            "--sheet",
            {"sheet": "sheet2"},
        ),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_what_is_in_doubt_is_asked(content, message, options):
    with pytest.raises(ValueError, match=message):
        read(content)
    data = read(content, **options)
    assert (data.time.tolist(), data.event.tolist()) == (TIMES, EVENTS)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time\n980\n1,234\n450\n", "Line 3: '1,234' is ambiguous"),
        ("time\n9.5\n1,234\n4.5\n", "Line 3: '1,234' is ambiguous"),
        ('time,event\n"1,234",1\n"2,500",0\n', "Line 2: '1,234' is ambiguous"),
        ("time;event\n1.234;1\n980;0\n", "Line 2: '1.234' is ambiguous"),
        ("3,7\n2,4\n1,5\n", "Line 1: '3,7' is ambiguous"),
        ("time\n1.5\n2,5\n3.5\n", "Line 3.*decimal mark"),
        ("time,event\n1.5,1\n2,5,1\n", "Line 3 has 3 cells"),
        ("time\n1\n2\noops\n4\n", "Line 4: 'oops' is not a number"),
        ("time\noops\n2\n4\n", "Line 2: 'oops' is not a number"),
        ("wear\nabout 3\n2\n4\n", "Line 2: 'about 3' is not a number"),
        ("1.5 2.5 3.1\n4.2 oops 5.5\n6.1 7.7\n", "Line 2: 'oops' is not a number"),
        ("time,event\n#DIV/0!,1\n2,1\n3,0\n", "Line 2: '#DIV/0!' is not a number"),
        ("time\n2024-01-05\n2024-02-01\n", "Line 2.*date"),
        (workbook([["time"], [3], [datetime.date(2024, 1, 5)]]), "Line 3.*date"),
        (workbook([["time"], [3], ["=A2*2"], [4]]), "Line 3.*formula"),
        ("unit,time\na,1.5\nb,2.5\nTotal,4\n", "Line 4.*summary"),
        ("time,event\n1.5,1\n2.5,\n", "Line 3.*missing"),
        ("time,event\n1.5,\n2.5,\n", "looks like censoring"),
        ("time,event\n1.5+,1\n2.5,0\n", "Line 2.*marked as censored"),
        ('time,note\n1,"oops\n2,b\n3,c\n', "Line 2: a quote is not closed"),
        ("time\n\n4\n-2\n", "Line 4: time is negative"),
        ("time\n4\n0\n", "Line 3.*left censored"),
        ("1.5 2.5\n3.5 4.5\n5.5 6.5\n", "--time"),
        ("start,end\n1.5,2.5\n3.5,4.5\n", "entry time or the start of an interval"),
        ("time,weight\n1.5,70.2\n2.5,81.4\n", "not whole counts"),
        ("152,340,560\n725,880,910\n", "one large number, or three"),
        ("time;status\n1.063;F\n2.000;S\n", "Line 2: '1.063' is ambiguous"),
        ("specimen,stress,N\n1,550,12000\n2,450,56000\n", "--time"),
        ("hours,notes\n10,\n20,still running\n40,leak\n", "looks like censoring"),
        ("time,failures\n10,1\n20,3\n30,0\n", "looks like censoring"),
        ("last inspected,status,time\n5,F,10\n20,S,20\n", "one end of an interval"),
        ("time,WBC count\n10,4300\n20,7800\n", "may be counts"),
        ("Relief times\n1.1 1.4\n1.3 1.7\n1.9 1.8\n", "title or a header"),
        ("10 20 3\n20 30 5\n30 40 7\n40 50 4\n", "--time, or pass --pooled"),
        ("12 hours\n20\n30\n", "Line 1: '12 hours' is not a number"),
        ("unit,hours\nA,10\nB,20\nMean life,15\n", "Line 4.*summary"),
        ("", "empty"),
        ("time\n", "empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not text"),
        (b"PK\x03\x04 torn", "damaged"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "binary",
)
def test_what_cannot_be_read_is_named(content, message):
    if message == "damaged":
        pytest.importorskip("openpyxl")
    with pytest.raises(ValueError, match=message):
        read(content)


def test_blocks_of_numbers():
    with pytest.warns(jl.JaxlifeWarning, match="4 columns of numbers were read as one sample"):
        assert read("152,340,560,610\n725,880,910,955\n").n == 8
    down_the_columns = sorted(jl.datasets.load("carbon_fibres"))
    block = "\n".join(" ".join(map(str, down_the_columns[i::25])) for i in range(25))
    with pytest.warns(jl.JaxlifeWarning, match="--pooled"):
        assert read(block).n == 100


def test_thousands():
    assert read("t\n1,234\n980\n", decimal=".").time.tolist() == [1234, 980]
    assert read("t\n1,234\n980\n", decimal=",").time.tolist() == [1.234, 980]
    assert read("t;id\n1.234,5;a\n2.000;b\n").time.tolist() == [1234.5, 2000]


def test_entry_counts_and_what_was_read():
    with pytest.warns(jl.JaxlifeWarning, match="Left out 1 row with no time: line 3"):
        data = read("entry,time,status,count,site\n1,5,F,2,a\n0,NA,F,1,b\n0,<2,F,1,b\n2,9,S,3,c\n")
    assert [column.tolist() for column in (data.lower, data.entry, data.weight)] == [
        [5, 0, 9],
        [1, 0, 2],
        [2, 1, 3],
    ]
    for fact in (
        "3 rows",
        "time in column 'time'",
        "f = failed",
        "3 right censored",
        "not used: 'site'",
        "line 3",
    ):
        assert fact in data.source


def test_groups():
    groups = jl.read_groups(io.StringIO("arm,time\n1,4\n0,5\n1,6\n"), by="Arm")
    assert {label: data.time.tolist() for label, data in groups.items()} == {"1": [4, 6], "0": [5]}


def test_the_size_limit(tmp_path):
    with (path := tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(sources.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="over the limit of 100 MB"):
        jl.read(path)


def test_bundled_data():
    sums = {name: round(jl.datasets.load(name).sum(), 2) for name in jl.datasets.names()}
    assert sums == {
        "alumina": 514.72,
        "carbon_fibres": 262.14,
        "relief_times": 38.0,
        "repair_times": 165.9,
    }
    with pytest.raises(ValueError, match="Did you mean 'carbon_fibres'"):
        jl.datasets.load("carbon_fibers")


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("1.5 2.5\n3.5 4.5\n5.5 6.5\n", "keywords are `time=` and `pooled=True`"),
        ("start,end\n01/02/2024,03/04/2024\n", "keyword is `date_order=`"),
    ],
)
def test_only_a_python_caller_is_told_the_keywords(text, advice, tmp_path, capsys):
    (path := tmp_path / "data.csv").write_text(text)
    with pytest.raises(jl.InputError) as caught:
        jl.read(path)
    assert run(["fit", str(path), "--model", "weibull"]) == 2
    printed = capsys.readouterr().err.removeprefix("Error: ").strip()
    assert str(caught.value) == f"{printed} (In Python, the {advice}.)"


def test_a_workbook_without_openpyxl_is_not_called_damaged(monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match="pip install openpyxl"):
        read(b"PK\x03\x04")
