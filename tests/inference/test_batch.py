import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxlife as jl

pytestmark = pytest.mark.quick


def test_each_fit_of_a_batch_is_the_single_fit():
    samples = jl.models.gamma(2, 3).sample((5, 37), seed=1)
    batch = jl.fit_batch("gamma", samples, start={"shape": np.linspace(1, 3, 5), "rate": 3})
    for index, fit in enumerate(batch):
        alone = jl.fit("gamma", samples[index])
        assert fit.params == pytest.approx(alone.params, rel=1e-7)
        assert batch.se["shape"][index] == pytest.approx(alone.se["shape"], rel=1e-4)
        assert fit.gof().ks == pytest.approx(alone.gof().ks, rel=1e-6)
    assert batch[-1].loglik == batch.loglik[4]


def test_samples_as_they_come(carbon):
    values = carbon.astype(np.float32).astype(float)
    forms = [
        values.tolist(),
        jnp.asarray(values),
        pd.Series(values),
        pytest.importorskip("polars").Series(values),
        jl.Lifetimes(values),
    ]
    batch = jl.fit_batch("weibull", [*forms, values[:9]])
    assert batch.converged.all()
    assert_allclose(batch.loglik[:5], jl.fit("weibull", values).loglik, rtol=1e-12)


@pytest.mark.parametrize("form", [np.array, list])
def test_a_bad_sample_stops_nothing(form):
    batch = jl.fit_batch(
        "weibull", form([[1, 2, np.nan], [1, 2, 4], [3, 3, 3], [0, 1, 2], [1, 5, 6]])
    )
    assert batch.status.tolist() == ["failed", "converged", "unbounded", "failed", "converged"]
    assert "Row 3" in batch[0].message
    assert batch[4].data.time.tolist() == [1, 5, 6]


def test_labels(carbon):
    batch = jl.fit_batch("exponential", {"old": carbon, "new": 2 * carbon})
    assert batch["new"].params["rate"] == pytest.approx(0.5 / carbon.mean())
    assert batch.to_pandas()["sample"].tolist() == ["old", "new"]


@pytest.mark.parametrize(
    ("samples", "start", "message"),
    [
        ([], None, "no samples"),
        ([1.0, 2.0], None, "use fit"),
        (pd.DataFrame({"a": [1, 2]}), None, "each row or in each column"),
        ([[1, 2]] * 3, {"rate": [1, 2]}, "one for each sample"),
        ([[1, 2]], {"rat": 1}, "Did you mean 'rate'"),
    ],
)
def test_bad_arguments(samples, start, message):
    with pytest.raises(ValueError, match=message):
        jl.fit_batch("exponential", samples, start)
