import io
import json

import pandas as pd
import pytest
from scipy import stats

import jaxlife as jl
from jaxlife._core.tables import Table, figure
from results import MAKERS, TIMES, result

pytestmark = pytest.mark.quick

HOSTILE = ["<script>alert(1)</script>", "=1+1", "a|b_c & 5% $x$ \\input{y}", "\x1b[31m[bold]red"]


def refuse(constant):
    raise AssertionError(constant)


@pytest.mark.parametrize("kind", MAKERS)
def test_every_result_in_every_form(kind):
    found = result(kind)
    assert max(map(len, str(found).splitlines())) <= 80
    assert json.loads(found.to_json(), parse_constant=refuse).keys() == found.to_dict().keys()
    assert pd.read_csv(io.StringIO(found.to_csv())).shape == found.to_pandas().shape
    assert found.to_latex().count("{") == found.to_latex().count("}") > 0
    assert found.to_markdown().startswith("**")
    assert found._repr_html_().count("<table>") == found.to_latex().count(r"\toprule")


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (1234.56, "1235"),
        (0.012345, "0.01235"),
        (9.99999, "10.00"),
        (-8.97e-9, "-8.970e-9"),
        (7, "7"),
        (float("inf"), "inf"),
        (float("nan"), "-"),
    ],
)
def test_sensible_digits(value, text):
    assert figure(value) == text


def test_names_from_a_file_stay_text():
    batch = jl.fit_batch("exponential", dict.fromkeys(HOSTILE, TIMES))
    assert "<script>" not in batch.to_html()
    assert "\n'=1+1," in batch.to_csv()
    assert r"a\textbar{}b\_c \& 5\% \$x\$ \textbackslash{}input\{y\}" in batch.to_latex()
    assert r"a\|b_c" in batch.to_markdown()
    assert r"\x1b[31m[bold]red" in str(batch)


def test_the_report_stands_alone(tmp_path):
    data = jl.read(io.StringIO("\n".join([HOSTILE[0], *map(str, TIMES)])))
    jl.write_report(jl.compare(data, ["weibull", "exponential"]), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "&lt;script&gt;" in page
    assert not any(part in page for part in ("<script", "href=", 'src="http'))
    assert page.count('src="data:image/png') == 1
    assert page.count("The score is zero") == 2


def test_csv_holds_no_terminal_escape():
    assert "\\x1b[31mr" in jl.fit_batch("weibull", {"\x1b[31mr": [1.2, 2.3, 0.7]}).to_csv()


def test_html_reads_each_row_a_fixed_number_of_times():
    reads = []

    class Row(list):
        def __getitem__(self, index):
            reads.append(index)
            return super().__getitem__(index)

    Table("", ["name"], [Row(["text"])] * 100).html()
    assert len(reads) <= 200


def test_latex_holds_greek_letters_and_pairs_of_marks():
    assert r"\ensuremath{\lambda} -{}-flag" in Table("\u03bb --flag").latex()


def test_a_ranking_has_the_distances_that_papers_print():
    ranking = result("comparison")
    for row, fit in zip(ranking.to_dict()["fits"], ranking, strict=True):
        assert row["ks"] == pytest.approx(stats.kstest(TIMES, fit.distribution.cdf).statistic)
        assert (row["w_star"], row["a_star"]) == (fit.gof().w_star, fit.gof().a_star)
    assert "W*" in str(ranking)
    censored = jl.compare(result("fit").data, ["weibull"])
    assert censored.to_pandas().ks[0] == result("gof").ks
    assert "KS" in str(censored)
    assert "W*" not in str(censored)


def test_a_long_key_is_footnoted_where_it_would_split_the_table():
    names = [f"{'long ' * 12}{letter}" for letter in "ab"]
    table = Table("", ["model", *"xyz"], [[name, *[figure(1e-9)] * 3] for name in names])
    head, _, first, second, *rest = table.text().splitlines()
    assert head.split() == ["model", "x", "y", "z"]
    assert ("[1]" in first, "[2]" in second) == (True, True)
    assert rest[1:] == [f"[1] {names[0]}", f"[2] {names[1]}"]
    assert "[1]" not in table.markdown()
