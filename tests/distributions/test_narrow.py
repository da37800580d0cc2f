"""Figures of distributions that span few floats."""

import numpy as np
import pytest
from scipy import special

import jaxlife as jl

M = jl.models
GUMBEL_SKEWNESS = -12 * np.sqrt(6) * special.zeta(3) / np.pi**3


def test_figures_keep_their_digits():
    assert M.gamma(1e12, 1).skewness() == pytest.approx(2e-6, rel=1e-3)
    assert M.weibull(1e14, 1).skewness() == pytest.approx(GUMBEL_SKEWNESS, rel=1e-9)
    assert M.weibull(1e14, 1).std() == pytest.approx(np.pi / np.sqrt(6) / 1e14, rel=1e-9, abs=0)


def test_raw_moments_are_right_however_narrow():
    shapes = np.array([2, 1e4, 1e8, 1e16, 1e30])
    expected = 1e12 * special.gamma(1 + 2 / shapes)
    assert M.weibull(shapes, 1e6).moment(2) == pytest.approx(expected, rel=1e-10)


def test_lost_digits_are_reported():
    with pytest.warns(jl.JaxlifeWarning, match="only 6 digits"):
        assert M.weibull(1e8, 1e6).skewness() == pytest.approx(GUMBEL_SKEWNESS, rel=1e-6)
    with pytest.warns(jl.JaxlifeWarning, match="may be off by"):
        M.lognormal(0, 1e-20).skewness()


@pytest.mark.parametrize("figure", ["std", "skewness", "kurtosis", "entropy", "mean_deviation"])
@pytest.mark.parametrize("rate", [1, 1e30])
def test_a_figure_with_no_digits_is_nan(figure, rate):
    with pytest.warns(jl.JaxlifeWarning):
        assert np.isnan(getattr(M.gamma(1e30, rate), figure)())
