"""The counter-based generator Threefry-2x32 of Salmon and others, with its usual 20 rounds.

These are the bits of JAX's own, which on a CPU is a loop over whole arrays and takes far longer.
"""

import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Either, Traced
from jaxlife.numerics.fusion import together

_ROTATIONS = (13, 15, 26, 6), (17, 29, 16, 24)
_PARITY, _INJECTIONS = np.uint32(0x1BD11BDA), 5


def random_words(key: Either, stream: Either, position: Traced) -> list[Traced]:
    """Two words of 32 bits for each stream and position."""
    first, second = jnp.asarray(key)
    schedule = first, second, first ^ second ^ _PARITY
    x, y = jnp.broadcast_arrays(stream + first, position + second)
    shape, (x, y) = x.shape, (word.ravel() for word in together([x, y]))
    for injection in range(1, _INJECTIONS + 1):
        for bits in _ROTATIONS[(injection - 1) % 2]:
            x = x + y
            y = x ^ (y << bits | y >> 32 - bits)
        x, y = together(
            [x + schedule[injection % 3], y + schedule[(injection + 1) % 3] + injection]
        )
    return [x.reshape(shape), y.reshape(shape)]
