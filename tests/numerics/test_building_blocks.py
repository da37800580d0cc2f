import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxlife.numerics import elementary, jets, matrices, trust_region
from jaxlife.numerics.fusion import for_accelerator

RNG = np.random.default_rng(0)
SPECIAL = [0.0, -1.0, -2.0, np.inf, -np.inf, np.nan, 1.0, 1e-300, 800.0, -800.0]


@pytest.mark.quick
@pytest.mark.parametrize(
    ("name", "points"),
    [
        ("exp", np.append(RNG.uniform(-700, 700, 5000), RNG.normal(0, 1, 5000))),
        ("log", np.exp(np.append(RNG.uniform(-700, 700, 5000), RNG.normal(0, 0.3, 5000)))),
        ("log1p", np.expm1(RNG.normal(0, 1, 10_000) * 10.0 ** RNG.uniform(-20, 0.5, 10_000))),
    ],
)
def test_elementary_functions_match_the_c_library(name, points):
    points = np.append(points, SPECIAL)
    with jax.enable_x64(True), np.errstate(all="ignore"):
        assert_allclose(
            jax.jit(getattr(elementary, name))(points), getattr(np, name)(points), rtol=7e-16
        )


@pytest.mark.quick
def test_jets_match_jax_hessian():
    def function(v, x):
        inner = jnp.where(x > 1, jnp.sin(v[0] * v[1]), v[2] ** 3) / (1 + v[1] ** 2)
        return jnp.logaddexp(inner, x ** v[0]) - jnp.cumsum(jnp.stack(v))[1] * jnp.tanh(v[2])

    with jax.enable_x64(True):
        for x in (0.5, 2.0):
            point = jnp.array([0.3, -1.2, 0.8])
            found = jax.jit(lambda v, x: jets.second_order(function, list(v), [x]))(point, x)
            plain = jax.tree_util.Partial(lambda x, v: function(list(v), x), x)
            expected = [
                plain(point),
                *jax.grad(plain)(point),
                *jax.hessian(plain)(point)[np.tril_indices(3)],
            ]
            assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.parametrize("is_wide", [False, True], ids=["cpu", "accelerator"])
@pytest.mark.parametrize("size", [1, 2, 3, 5])
def test_eigenvalues_and_steps(size, is_wide):
    rng = np.random.default_rng(size)
    a = rng.normal(size=(40, size, size))
    a = a + a.swapaxes(1, 2) + np.linspace(0, 12, 40)[:, None, None] * np.eye(size)
    gradient, batch = rng.normal(size=(size, 40)), np.moveaxis(a, 0, -1)

    def both(batch, gradient):
        rows = [list(row) for row in batch]
        return matrices.eigen(rows, jnp.ones(40, bool))[0], trust_region.best_step(
            list(gradient), rows, jnp.ones(40)
        )

    with jax.enable_x64(True), for_accelerator(is_wide):
        values, step = jax.tree.map(np.asarray, jax.jit(both)(batch, gradient))
    move, newton = np.transpose(step.move), step.is_newton
    assert_allclose(np.sort(np.transpose(values)), np.linalg.eigvalsh(a), atol=1e-11)
    assert_allclose(
        move[newton], np.linalg.solve(a, gradient.T[..., None])[newton, :, 0], atol=1e-12
    )
    assert_allclose(np.linalg.norm(move[~newton], axis=1), 1, rtol=0.02)
    assert_allclose(
        step.gain,
        np.einsum("fi,if->f", move, gradient) - np.einsum("fi,fij,fj->f", move, a, move) / 2,
        atol=1e-11,
    )
    assert (step.gain > 0).all()
