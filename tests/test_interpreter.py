"""The interpreter against JAX itself, on one lane and on batches."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.scipy import special
from numpy.testing import assert_allclose

from jaxlife._core.interpreter.tracing import interpreter_of

pytestmark = pytest.mark.quick


def collatz(n):
    def step(state):
        return jnp.where(state[0] % 2 == 0, state[0] // 2, 3 * state[0] + 1), state[1] + 1

    return lax.while_loop(lambda state: state[0] > 1, step, (n, 0))[1]


def bits(x, i):
    word = lax.bitcast_convert_type(x, np.int64)
    return [lax.shift_right_logical(-word, 9), word >> 3, word << i, ~word ^ i, -word // 7, -i % 4]


# Each takes a matrix of 3 by 4 numbers between 0 and 1, and a whole number between -2 and 9.
CASES = {
    "functions": lambda x, i: [
        *(f(x) for f in (jnp.arcsin, jnp.cosh, jnp.cbrt, lax.rsqrt, jax.nn.sigmoid, special.ndtri)),
        *(f(x) for f in (special.erfc, special.erfinv, special.digamma, special.log_ndtr)),
        *(x**i, x**-2, jnp.round(5 * x), lax.clamp(0.3, x, 0.6), special.gammainc(2.0, x)),
    ],
    "bits": bits,
    "shapes": lambda x, i: [
        *(x.T, x.reshape(2, 6), x[::2, 1:], x[::-1], jnp.tile(x, (2, 1)), jnp.unstack(x, axis=1)),
        *(jnp.split(x, [1], 1), jnp.stack([x, jnp.ones_like(x)], 1), jnp.append(x, i)),
        *(lax.pad(x, 0.5 * i, [(1, -1, 1), (-1, 2, 2)]), lax.reshape(x, (12,), (1, 0))),
    ],
    "reductions": lambda x, i: [
        *(x.sum(0), x.max(), x.prod(1), (x > 0.5).any(0), x.argmin(1), x.cumsum(1), x @ x.T),
        *(lax.cummax(x, 0, reverse=True), jnp.einsum("ij,ij->j", x, x), jnp.argsort(-x, 1)),
        lax.reduce((x, -x), (0.0, 1.0), lambda a, b: (a[0] + b[0], a[1] * b[1]), (1,)),
    ],
    "indices": lambda x, i: [
        *(
            x[i],
            x[:, jnp.array([i, 0])],
            x.take(jnp.array([i]), 1),
            jnp.interp(i, x[0].sort(), x[1]),
        ),
        *(x.at[i].set(7.0), x.at[1, jnp.array([i, i])].add(x[0, :2]), jnp.asarray([4.0, 5, 6])[i]),
        *(lax.dynamic_slice(x, (i, 1), (2, 2)), lax.dynamic_update_slice(x, x[:1, :2], (1, i))),
        jnp.take_along_axis(x, x.argsort(1), 1),
    ],
    "control": lambda x, i: [
        *(collatz(i), jax.vmap(collatz)(jnp.arange(3) + i), lax.cond(i > 3, jnp.sin, jnp.cos, x)),
        lax.switch(i, [jnp.exp, jnp.log, lambda x: lax.fori_loop(0, i, lambda _, u: u * u, x)], x),
        lax.scan(lambda total, row: (total + i * row, total.sum()), jnp.zeros(4), x, reverse=True),
    ],
    "one that NumPy lacks": lambda x, i: [special.i0e(x) * i],
}


@pytest.mark.parametrize("name", CASES)
def test_every_lane_has_the_results_of_jax(name):
    x, i = np.random.default_rng(0).random((3, 4, 2, 1)), np.array([[-2, 0, 1, 2, 3, 6, 9]])
    alone, batched = (interpreter_of(CASES[name], x[..., 0, 0], i[0, 0], axes=n) for n in (0, 2))
    assert alone.is_complete == (name != "one that NumPy lacks")
    if batched.is_complete:
        batched = pickle.loads(pickle.dumps(batched))
    found, compiled = batched(x, i), jax.jit(CASES[name])
    for row, column in np.ndindex(2, 7):
        lane = x[..., row, 0], i[0, column]
        with jax.enable_x64():
            results = list(map(np.asarray, jax.tree.leaves(compiled(*lane))))
        for right, one, every in zip(results, alone(*lane), found, strict=True):
            assert (one.shape, one.dtype, every.dtype) == (right.shape, right.dtype, right.dtype)
            assert_allclose(one, right, 1e-12)
            assert_allclose(
                np.broadcast_to(every, (*one.shape, 2, 7))[..., row, column], right, 1e-12
            )


def test_nothing_is_computed_twice_or_in_vain():
    def wasteful(x):
        return (jnp.exp(x) + jnp.exp(1.0 * x) * jnp.log(2.0), jnp.sin(x))[0]

    assert interpreter_of(wasteful, 1.0).cost.size == 3
