"""Complete samples in a caller's JAX array, which are fitted without a trip through the host."""

from collections.abc import Iterator
from typing import Annotated

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Host, Traced
from jaxlife._core.devices import current_device, default_device
from jaxlife._core.runtime import fetched, float64
from jaxlife.data.rows import Complete
from jaxlife.estimation.engine.pages import DeviceSamples, Page, even_pages, format_for, padded_size
from jaxlife.estimation.objectives.likelihood import DENSITY


def rows_within(array: Annotated[Traced, "samples n"], low: float, high: float) -> Host:
    """Whether each sample lies strictly between these times."""
    with float64(default_device()):
        return fetched(_are_within(array, low, high))


@jax.jit
def _are_within(array: Traced, low: float, high: float) -> Traced:
    """By comparing every time, since some releases of XLA pass over a NaN in a minimum."""
    return ((array.astype(float) > low) & (array.astype(float) < high)).all(1)


def held_samples(array: Annotated[Traced, "samples n"]) -> DeviceSamples:
    count, size = array.shape

    def taken(rows: Host) -> Traced:
        with float64(default_device()):
            return array[rows].astype(float)

    def on_device(rows: Host) -> Iterator[tuple[Page, None]]:
        format = format_for([DENSITY], [size], len(rows))
        for own in even_pages(format, padded_size(size), rows):
            with float64(device := current_device()):
                times = jax.device_put(taken(own), device).ravel()
                times = jnp.pad(times, (0, format.rows - len(times)))
            first = np.arange(len(own))[None] * size
            yield Page(format, [[times]], [None], first, np.full_like(first, size), False), None

    return DeviceSamples(
        np.arange(count),
        size,
        lambda rows: Complete(fetched(taken(rows))),
        on_device,
        are_complete=True,
    )
