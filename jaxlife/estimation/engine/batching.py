"""The traced fit of one sample inside a caller's program, where `vmap` makes a batch of them."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap

from jaxlife._core.arrays import Traced
from jaxlife._core.devices import default_device, wants_wide_layout
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.engine import thresholds as t
from jaxlife.estimation.engine.blocks import Layout, Runs, as_table
from jaxlife.estimation.engine.pages import TILE, wide_lanes
from jaxlife.estimation.engine.traced import FitInputs, Fits, Settings, fits_in, traced_fits
from jaxlife.estimation.objectives.objective import Term

# Without our compiler options each loop costs more to start, so a group is wider than on a page.
_LANES, _GROUPS = 64, 4


def fit_sample(
    spec: Spec, terms: tuple[Term, ...], runs: Sequence[Runs], inputs: FitInputs[Traced]
) -> Fits[Traced]:
    """Each term has a column of rows. No array here has an axis for the fits."""
    rows = [[*run.columns, run.weight] for run in runs]

    @custom_vmap
    def batch(*arguments: Any) -> Any:
        """Every array has the fits on its first axis."""
        return _batch(spec, terms, *arguments)

    # A loop under `vmap` would take every fit through as many steps as the slowest needs.
    @batch.def_vmap
    def as_larger_batch(size: int, are_batched: Any, *arguments: Any) -> tuple[Any, Any]:
        def merged(is_batched: bool, array: Traced) -> Traced:
            array = array if is_batched else jnp.broadcast_to(array, (size, *array.shape))
            return array.reshape(-1, *array.shape[2:])

        found = batch(*jax.tree.map(merged, tuple(are_batched), arguments))
        found = jax.tree.map(lambda array: array.reshape(size, -1, *array.shape[1:]), found)
        return found, jax.tree.map(lambda _: True, found)

    found = batch(*jax.tree.map(lambda array: array[None], (rows, inputs)))
    return jax.tree.map(lambda array: array[0], found)


def _batch(
    spec: Spec, terms: tuple[Term, ...], rows: list[list[Traced]], inputs: FitInputs[Traced]
) -> Fits[Traced]:
    (fits, size), for_cpu = rows[0][0].shape, not wants_wide_layout(default_device())
    lanes = _LANES if for_cpu else wide_lanes(size)
    # A queue would gather the samples that several devices share.
    if fits <= lanes or jax.device_count() > 1:
        layout, queue = Layout(terms, (size,) * len(terms), for_cpu), None
        runs = [Runs(columns, weight) for *columns, weight in rows]
    else:
        tiles, groups = (-(-size // TILE), _GROUPS) if for_cpu else (1, 1)
        height, order = -(-size // tiles), jnp.arange(fits, dtype=np.uint32)
        layout = Layout(terms, (height,) * len(terms), for_cpu, lanes, groups, groups * tiles)
        # A tile is read whole, even where its sample has ended.
        spare, sizes = tiles * height - size, jnp.full(fits, size, np.uint32)
        flat = jax.tree.map(lambda array: jnp.pad(array.ravel(), (0, spare)), rows)
        runs = [Runs(columns, weight, order * size, sizes) for *columns, weight in flat]
        queue = order, jnp.uint32(fits)
    settings = Settings(standardise=spec.has_scale, iterations=t.ITERATIONS, tolerance=t.POLISHED)
    inputs = jax.tree.map(lambda array: array.T, inputs)
    found = traced_fits(spec.kernel, spec.slots, layout, runs, inputs, settings, queue)[0]
    found = fits_in(as_table(found), len(spec.slots))
    return jax.tree.map(functools.partial(jnp.moveaxis, source=-1, destination=0), found)
