"""What the reader leaves out or guesses is named, with an option that settles it."""

import io

import numpy as np
import pytest

import jaxlife as jl
from jaxlife.cli.app import run

pytestmark = pytest.mark.quick

INF = np.inf


def read(text, **options):
    return jl.read(io.StringIO(text), **options)


def totals(data):
    """Units, failures, and the sum of the lower ends."""
    return data.n, data.weight[data.event].sum(), data.weight @ data.lower


# The text, a part of the warning, the option that settles it, and the totals that then follow.
DOUBTS = {
    "counts in another language": (
        "time,Stück\n5,3\n7,120\n",
        "--weight",
        {"weight": 2},
        (123, 123, 855),
    ),
    "counts that look like a label": (
        "time,event,No. lamps\n5,1,3\n7,0,2\n",
        "--weight 'No. lamps'",
        {"weight": 3},
        (5, 3, 29),
    ),
    "body weights": (
        "time,event,weight\n12,1,72\n34,0,80\n",
        "measurement",
        {"ignore": "weight"},
        (2, 1, 46),
    ),
    "numbers at risk": (
        "time,n\n1,50\n2,41\n3,22\n",
        "still running",
        {"weight": "n"},
        (113, 113, 198),
    ),
    "a status": (
        "hours,Zustand\n5,defekt\n7,läuft\n9,defekt\n",
        "--event Zustand",
        {"event": 2, "failed": "defekt"},
        (3, 2, 21),
    ),
    "a mark": ("time,\n3,\n12,*\n8,\n", "--event 2", {"event": 2, "failed": ""}, (3, 2, 23)),
    "an entry": (
        "time,onset\n15.5,3.2\n20,7.7\n",
        "--entry onset",
        {"covariates": "*"},
        (2, 2, 35.5),
    ),
    "a truncation": (
        "time,by\n15.5,40.5\n20,40.5\n",
        "--truncated-above by",
        {"ignore": "*"},
        (2, 2, 35.5),
    ),
    "dates": (
        "wear,a,b\n3.5,2024-01-01,2024-01-03\n8,2024-01-05,2024-01-06\n",
        "--start-date a",
        {"start_date": "a", "end_date": "b", "ignore": 1},
        (2, 2, 3),
    ),
    "a title": (
        "10 units still ran at 500 h\ntime\n12\n34\n",
        "line 1.*--skip 1",
        {"skip": 1},
        (2, 2, 46),
    ),
    "a name that runs on": ("Failure times: 11.5\n25\n31\n", "11.5", {"skip": "1"}, (2, 2, 56)),
    "a comment": ("12\n56\n# 7 more still running\n", "line 3", {"skip": [3]}, (2, 2, 68)),
    "a footer": (
        "Sample,Time\nA,15\nB,34\nC,56\n,\nShape,2.1\nScale,39\n",
        "Shape",
        {"skip": "6-7"},
        (3, 3, 105),
    ),
    "a footer with no gap": (
        "id,hours\nP1,10\nP2,20\nP3,35\nB10,7\n",
        "line 5.*B10",
        {"skip": 5},
        (3, 3, 65),
    ),
    "a stray gap": ("time\n15\n34\n56\n\n35\n", "set apart", {"skip": "none"}, (4, 4, 140)),
    "the size of the sample": (
        "4\n1.5\n3\n2.5\n8\n",
        "may count the others",
        {"skip": 1},
        (4, 4, 15),
    ),
    "a block": ("3.5 12 0.5\n7 41 2\n", "one sample", {"pooled": True}, (6, 6, 66)),
    "an upper end alone": (
        "lower,upper,event\n0,4,0\n5,5,1\n",
        "still running",
        {"ignore": "event"},
        (2, 2, 5),
    ),
}


@pytest.mark.parametrize(("text", "warning", "options", "expected"), DOUBTS.values(), ids=DOUBTS)
def test_a_doubt_is_named_and_its_option_settles_it(text, warning, options, expected):
    with pytest.warns(jl.JaxlifeWarning, match=warning):
        read(text)
    assert totals(read(text, **options)) == pytest.approx(expected)


@pytest.mark.parametrize(
    "text",
    [
        "id,time,status,age,sex\n4,5,1,60,m\n2,7,0,55,f\n3,9,1,70,f\n",
        "serial,hours,failed,comment\nA1,5,1,leak\nA2,7,0,\nA3,9,1,worn\n",
        "pump,time,event,ph\n3,5,1,6.5\n7,7,0,6.25\n8,9,1,7\n12,4,1,7\n20,8,0,6\n",
        "Table 2: Lawless (1982), exported 2024-03-01\n# rig 4\ntime,event\n5,1\n\n7,0\n9,1\n",
        "time\n\n5\n\n7\n\n9\n",
        "T1.5\n5\n7\n9\n",
        "The data are: 5.5,\n7, 9, 11,\n2, 3.\n",
    ],
)
def test_what_is_harmless_gives_no_warning(text):
    assert read(text).lower[0] in (5, 5.5)


def test_other_guesses():
    with pytest.warns(jl.JaxlifeWarning, match="'k' after each time"):
        read("life\n12k\n15k\n")
    with pytest.warns(jl.JaxlifeWarning, match="If 1 means that the unit survived"):
        read("time,survival\n150,1\n340,0\n", event="survival")
    assert read("Time,Frequency (f)\n15,3\n34,5\n").n == 8
    with pytest.raises(jl.InputError, match="--truncated-above TrunTime"):
        read("Hours\tTrunTime\tTrunType\n11\t250\tRight\n38\t250\tRight\n", time="Hours", ignore=3)


def test_a_command_warns_in_its_own_words(tmp_path, capsys):
    (path := tmp_path / "lamps.csv").write_text("time,lamps\n5.5,3\n7.1,1\n9.8,6\n")
    assert run(["fit", str(path), "--model", "exponential"]) == 0
    printed = capsys.readouterr().err
    assert "--weight lamps" in " ".join(printed.split())
    assert "Python" not in printed
    assert run(["fit", str(path), "--model", "exponential", "--ignore", "*", "--skip", "4"]) == 0
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("lower,upper,event\n0,5,0\n7,inf,0\n9,9,1\n", {}),
        ("Lower,Upper,Type\n0,5,Left\n7,7,Right\n9,9,Exact\n", {}),
        ("hours,censoring\n5,left\n7,right\n9,none\n", {}),
        ("hours,status\n5,-1\n7,0\n9,1\n", {"event": 2, "left_censored": -1}),
        ("hours,status\n5,L\n7,R\n9,F\n", {"event": 2, "left_censored": "L", "failed": "F"}),
    ],
)
def test_left_and_right_censoring_together(text, options):
    data = read(text, **options)
    assert (data.lower.tolist(), data.upper.tolist()) == ([0, 7, 9], [5, INF, 9])


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("left_censored", {}),
        ("nondetect", {}),
        ("Left cens", {"failed": 0}),
        ("Censored", {"left_censored": 1}),
    ],
)
def test_a_flag_of_left_censoring(name, options):
    data = read(f"conc,{name}\n5,1\n7,0\n", **options)
    assert (data.lower.tolist(), data.upper.tolist()) == ([0, 7], [5, 7])


@pytest.mark.parametrize("labels", ["1.1 1.2 1.10", "1E2 7 100", "007 8 7"])
def test_labels_that_are_one_number_are_never_merged(labels):
    rows = (f"{time},{label}" for time, label in enumerate(labels.split() * 3, 1))
    text = "\n".join(["time,z", *rows])
    assert list(jl.read_groups(io.StringIO(text), "z")) == labels.split()
    data = read(text, covariates="z")
    assert jl.fit("exponential", data, formula="z").converged
    for options in {"formula": "factor(z)"}, {"cluster": "z"}:
        with pytest.raises(jl.InputError, match="may be two labels or one number"):
            jl.fit("exponential", data, **options)


def test_sodium_is_a_level():
    ions = read("time,ion\n1,Li\n2,Na\n3,NA\n4,K\n", covariates="ion").covariates["ion"]
    assert ions.tolist() == ["Li", "Na", None, "K"]


def test_a_mark_that_only_a_cells_format_shows():
    book, stream = pytest.importorskip("openpyxl").Workbook(), io.BytesIO()
    for row in ["time"], [12.5], [30], [4]:
        book.active.append(row)
    book.active["A3"].number_format, book.active["A4"].number_format = '0"+"', "0.00E+00"
    book.save(stream)
    assert jl.read(io.BytesIO(stream.getvalue())).upper.tolist() == [12.5, INF, 4]


def test_utf_8_is_never_taken_for_a_code_page():
    data = jl.read(io.BytesIO("life,n\n\u2264100,3\n100-200,4\n".encode()), weight="n")
    assert data.upper.tolist() == [100, 200]


def test_emoji_do_not_make_utf_8_look_like_a_code_page():
    label = "ok \U0001f469\u200d\U0001f3a8 \u2705"
    file = io.BytesIO(f"time,event,note\n5,1,{label}\n7,0,b\n".encode())
    assert "\u2705" in next(iter(jl.read_groups(file, "note")))


def test_serial_days_under_the_names_of_dates_point_to_the_options_for_dates():
    text = "installed,removed\n44269,44767\n44165,44943\n"
    with pytest.raises(jl.InputError, match="--start-date and --end-date"):
        read(text)
    assert read(text, start_date=1, end_date=2).time.tolist() == [498, 778]


def test_a_spoilt_status_is_shown_in_the_refusal():
    with pytest.raises(jl.InputError, match="#DIV/0!"):
        read("time,event\n5,#DIV/0!\n7,0\n8,1\n9,1\n")


def test_estimates_under_units_that_have_words_for_names():
    text = "item,time\npump,12.5\nvalve,13.1\nseal,17.9\nShape,1.9\nWeibull scale,21.1\n"
    with pytest.warns(jl.JaxlifeWarning, match="lines 5, 6"):
        read(text)
    assert read(text, skip="5-6").time.tolist() == [12.5, 13.1, 17.9]
