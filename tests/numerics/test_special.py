import functools
import itertools

import jax
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import oracle
from jaxlife import special

SHAPES = (1e-3, 0.3, 1.0, 7.5, 1e4)


def gamma_points():
    for a in SHAPES:
        near = np.log(a) + np.array([-2, -0.1, 0.1, 2]) / np.sqrt(max(a, 1))
        yield from ((a, float(log_z)) for log_z in (-1000, -20, *near, np.log(3 * a + 30)))


def beta_points():
    for a, b in itertools.product(SHAPES[::2], (1e-3, 2.5, 1e4)):
        near = np.log(a / b) + np.array([-1.5, 0.7]) * np.sqrt(min(1 / a + 1 / b, 9))
        yield from ((a, b, float(log_x)) for log_x in (-1000, *-np.logaddexp(0, -near)))


def log_tails(small, is_lower):
    return (mp.log(small), mp.log1p(-small))[:: 1 if is_lower else -1]


def exact_gamma(a, log_z):
    z = mp.exp(log_z)
    return log_tails(
        mp.gammainc(a, *((0, z) if z < a + 1 else (z, mp.inf)), regularized=True), z < a + 1
    )


def exact_beta(a, b, log_x):
    x, a, b = mp.exp(log_x), mp.mpf(a), mp.mpf(b)
    if not (is_lower := x < (a + 1) / (a + b + 2)):
        x, a, b = 1 - x, b, a
    return log_tails(
        x**a * (1 - x) ** b / a / mp.beta(a, b) * mp.hyp2f1(a + b, 1, a + 1, x, maxterms=10**6),
        is_lower,
    )


CASES = {
    "gamma": ((special.log_gammainc, special.log_gammaincc), exact_gamma, list(gamma_points())),
    "beta": ((special.log_betainc, special.log_betaincc), exact_beta, list(beta_points())),
}


@pytest.mark.parametrize("name", CASES)
def test_values(name):
    functions, exact, points = CASES[name]
    expected = np.array([exact(*point) for point in points], float).T
    assert_allclose(
        [f(*np.transpose(points)) for f in functions], expected, rtol=1e-12, atol=1e-300
    )


@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev], ids=["forward", "reverse"])
@pytest.mark.parametrize("name", CASES)
def test_first_and_second_derivatives(name, mode):
    functions, exact, points = CASES[name]
    first = mode(lambda v: jax.numpy.stack([f(*v) for f in functions]))
    # Reverse mode twice over would compile for minutes.
    with jax.enable_x64(True), jax.disable_jit(mode is jax.jacrev):
        found = jax.jit(jax.vmap(lambda v: (first(v), mode(first)(v))))(np.array(points))
    for point, gradients, hessians in zip(points, *map(np.asarray, found), strict=True):
        # In units of each argument, so that the entries are comparable.
        unit = np.array([*point[:-1], min(abs(point[-1]), 1) if name == "beta" else 1])
        at = functools.cache(
            lambda *steps, p=point, u=unit: exact(
                *(v + s * k for v, s, k in zip(p, steps, u.tolist(), strict=True))
            )
        )
        for tail in (0, 1):
            with mp.workdps(60):
                slope, bend = oracle.derivatives(lambda v, t=tail, f=at: f(*v)[t], [0] * len(point))
            floor = 1e-12 * np.abs(slope).max() + 1e-300
            assert_allclose(
                gradients[tail] * unit, slope, rtol=1e-8, atol=floor, err_msg=str(point)
            )
            assert_allclose(
                hessians[tail] * unit * unit[:, None],
                bend,
                rtol=1e-8,
                atol=floor,
                err_msg=str(point),
            )


@pytest.mark.quick
def test_limits_and_bad_arguments():
    assert special.log_gammainc(2, [-np.inf, np.inf]).tolist() == [-np.inf, 0]
    assert special.log_betaincc(2, 3, [-np.inf, 0]).tolist() == [0, -np.inf]
    with pytest.raises(ValueError, match="shapes must be positive"):
        special.log_gammainc(0, 1)
