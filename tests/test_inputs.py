"""Arguments that are not what they seem, and requests beyond the stated limits."""

import datetime

import numpy as np
import pandas as pd
import pytest

import jaxlife as jl

pytestmark = pytest.mark.quick

L, WEIBULL = jl.Lifetimes, jl.models.weibull
DISGUISED = {
    "duration": np.array([5, 6], "m8[D]"),
    "date": np.array([5, 6], "M8[ns]"),
    "mixed": [np.timedelta64(5, "ns"), 1.5],
    "objects": np.array([1.5, np.timedelta64(5, "ns")], object),
    "python": [datetime.timedelta(1)],
    "pandas": pd.Series(pd.to_timedelta([5, 6], "h")),
    "zoned": pd.Series(pd.date_range("2020", periods=2, tz="UTC")),
    "masked": np.ma.masked_equal([5, 999], 999),
    "complex": np.array([1 + 1j]),
}
USES = {
    "time": L,
    "lower": lambda value: L.intervals(value, np.inf),
    "x": lambda value: WEIBULL(2, 10).sf(value),
    "nested x": lambda value: WEIBULL(2, 10).sf([value, value]),
    "age": lambda value: WEIBULL(2, 10).mean_residual_life(value),
    "parameter": lambda value: WEIBULL(2, value),
    "special": lambda value: jl.special.log_gammainc(2, value),
}


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("kind", DISGUISED)
def test_no_value_is_stripped_of_its_meaning(kind, use):
    with pytest.raises(jl.InputError, match=r"durations or dates|masked|missing|complex"):
        USES[use](DISGUISED[kind])


def test_an_array_with_nothing_masked_is_taken():
    assert WEIBULL(1, 1).logsf(np.ma.array([1.0, 2.0])) == pytest.approx([-1, -2])


def test_columns_whose_indexes_differ_are_refused():
    time = pd.Series([3.0, 5.0, 9.0, 12.0], index=[11, 12, 13, 14])
    other = pd.Series([1, 1, 0, 0], index=time.index).sort_values()
    for make in (
        lambda: L(time, other),
        lambda: L(time.to_numpy(), entry=time, weight=other),
        lambda: L.intervals(time, time[::-1]),
        lambda: WEIBULL(time, other + 1),
    ):
        with pytest.raises(jl.InputError, match="different indexes"):
            make()
    data = L(time, other.reindex(time.index))
    assert data.time[data.event].tolist() == [3, 5]


def test_an_open_lower_end_is_left_censoring():
    data = L.intervals([-np.inf, 3, 9], [3, 6, np.inf])
    assert (data.lower.tolist(), data.counts["left censored"]) == ([0, 3, 9], 1)
    with pytest.raises(jl.InputError, match="upper is negative"):
        L.intervals([-np.inf], [-1])


@pytest.mark.parametrize(
    ("work", "shown"),
    [
        (lambda: L([0.3], entry=[0.1 + 0.2]), "(0.3) is before its entry (0.30000000000000004)"),
        (lambda: L.intervals([1234568], [1234567]), "(1234568) is above upper (1234567)"),
        (lambda: L([1], [1.0000001]), "event is 1.0000001"),
        (lambda: WEIBULL(1, 1).ppf(1 + 1e-9), "got 1.000000001"),
    ],
)
def test_a_refusal_shows_the_digits_that_matter(work, shown):
    with pytest.raises(jl.InputError) as refusal:
        work()
    assert shown in str(refusal.value)


def test_absurd_requests_are_refused(weibull_fit):
    truth = weibull_fit.params
    for work in (
        lambda: jl.simulate("weibull", truth, 10**30, 2),
        lambda: jl.simulate("weibull", truth, 20, 10**18),
        lambda: jl.simulate("weibull", truth, [20, 30], 10**8),
        lambda: weibull_fit.bootstrap(10**12),
        lambda: weibull_fit.gof(10**12),
        lambda: weibull_fit.confint(method="bca", replicates=10**12),
        lambda: jl.lr_test(weibull_fit, weibull_fit, bootstrap=10**12),
        lambda: weibull_fit.distribution.sample((10**6, 10**6), 1),
    ):
        with pytest.raises(jl.InputError, match="over the limit of"):
            work()
