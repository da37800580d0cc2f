import numpy as np
import pytest

import jaxlife as jl
from jaxlife.report import canvas, histograms

pytestmark = pytest.mark.quick

RANDOM = np.random.default_rng(1)
SKEWED = {
    "repair times": jl.datasets.load("repair_times"),
    "lognormal": RANDOM.lognormal(0, 2, 200),
    "no mean": RANDOM.pareto(0.5, 1000),
    "beyond a threshold": 1000 + RANDOM.lognormal(0, 1.5, 200),
    "to the left": 1000 - RANDOM.lognormal(0, 1.5, 200),
    "one outlier": np.append(RANDOM.normal(10, 1, 99), 120),
}


@pytest.mark.parametrize("name", SKEWED)
def test_no_bar_holds_most_of_skewed_data(name):
    x = SKEWED[name]
    ax = jl.plot.density(jl.fit("weibull", x), canvas.panels(1, 1)[1][0], level=None)
    shares = [bar.get_height() * bar.get_width() for bar in ax.patches]
    assert sum(shares) == pytest.approx(1)
    assert max(shares) < 0.4


@pytest.mark.parametrize("x", [jl.datasets.load("carbon_fibres"), [2.0, 2.0], [1.0] * 9 + [2.0]])
def test_other_data_have_equal_bars(x):
    widths = np.diff(histograms.edges_of(jl.Lifetimes(x)))
    assert widths == pytest.approx(widths[0])


@pytest.mark.parametrize("step", [1, 0.1])
def test_the_bars_of_rounded_times_hold_whole_steps(step):
    x = np.repeat(np.arange(1, 8), [9, 30, 50, 50, 35, 20, 6]) * step
    assert histograms.edges_of(jl.Lifetimes(x)) == pytest.approx(np.arange(0.5, 8) * step)
