"""Running the traced fit on pages. Each call has few arguments, since each costs the host time."""

import dataclasses
import functools
from collections.abc import Iterable, Sequence
from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Host, Traced
from jaxlife._core.checking import Trial
from jaxlife._core.compiling import Workspace, program_for
from jaxlife._core.runtime import fetched, placed, rounded
from jaxlife.distributions.domains import Coefficient
from jaxlife.distributions.parameters import Slot
from jaxlife.distributions.spec import Kernel, Spec
from jaxlife.estimation.engine.blocks import Layout, Runs, as_table, as_tree
from jaxlife.estimation.engine.pages import Page
from jaxlife.estimation.engine.traced import FitInputs, Settings, traced_fits

_workspace = Workspace()
_TRIED, _TRIED_ROWS, _TRIED_PASSES, _TRIAL_TOLERANCE = 16, 60, 3, 1e-3


def paged_fits(
    spec: Spec, pages: Iterable[Page], sample: Host, inputs: FitInputs[Host], settings: Settings
) -> Annotated[Host, "entries fits"]:
    """Fit i has the rows of sample[i]. The inputs broadcast to (..., fits).

    The entries begin with those of `Fits`, or for prepared samples those of the final `State`.
    """
    function, results, done, begin = (page_fits, spec.kernel, _anonymous(spec.slots)), [], [], 0
    for page in pages:
        room, end = page.format.fits, begin + page.samples
        own = np.flatnonzero((sample >= begin) & (sample < end))
        for fits in np.array_split(own, -(-len(own) // room)) if own.size else ():
            arguments = _arguments(page, sample[fits] - begin, inputs, fits, settings)
            trial = functools.partial(_trial, arguments, len(fits))
            program = program_for((*function, page.format.layout), arguments, trial)
            results.append(fetched(program.start(*arguments), len(fits)))
            done.append(fits)
        begin = end
    table, order = np.hstack(results), np.concatenate(done)
    return table if (np.diff(order) > 0).all() else table.take(np.argsort(order), 1)


@functools.lru_cache(maxsize=256)
def _anonymous(slots: tuple[Slot, ...]) -> tuple[Slot, ...]:
    """So that models which differ only in names, fixed values and covariates share a program."""

    def anonymous(slot: Slot) -> Slot:
        domain = Coefficient(1.0, slot.domain.is_signed) if slot.is_coefficient else slot.domain
        fixed = None if slot.fixed is None else slot.typical[0]
        return dataclasses.replace(slot, name="", domain=domain, fixed=fixed)

    return tuple(map(anonymous, slots))


def _arguments(
    page: Page, sample: Host, inputs: FitInputs[Host], fits: Host, settings: Settings
) -> tuple[list[list[Host | Traced]], Host | Traced, Host]:
    """Those of `page_fits`."""
    first, size = page.first.take(sample, 1), page.size.take(sample, 1)
    # Samples of like size share a group of lanes.
    order = np.argsort(size.sum(0), kind="stable")
    parts = [a if a.shape[-1] == 1 else a.take(fits, -1) for a in inputs]
    parts = [np.atleast_2d(part) for part in (*parts, first, size, order)]
    room, for_cpu, height = page.format.fits, page.format.layout.for_cpu, sum(map(len, parts))
    if for_cpu:
        table = _workspace.array("fits", height, room)
    else:
        table = np.empty((height, rounded(len(fits), room)))
    row = 0
    for part in parts:
        table[row : (row := row + len(part)), : len(fits)] = part
    table[:, len(fits) :] = 0
    pairs = zip(page.columns, page.weights, strict=True)
    rows = [[*columns, columns[0] if weight is None else weight] for columns, weight in pairs]
    are_weighted = (weight is not None for weight in page.weights)
    numbers = np.array([*settings, len(fits), page.are_logs, page.is_shared, *are_weighted], float)
    return rows, table if for_cpu else placed(table, room), numbers


def _trial(arguments: tuple[Any, ...], fits: int) -> Trial:
    """The first passes of a few fits. Later ones would depend on the rounding of float32."""
    rows, table, numbers = arguments
    count, sizes = min(fits, _TRIED), slice(-1 - len(rows), -1)
    table = np.array(table)
    table[:, :count] = table[:, np.arange(count) * fits // count]
    table[sizes], table[-1, :count] = np.minimum(table[sizes], _TRIED_ROWS), np.arange(count)
    settings = Settings(*numbers[: len(Settings._fields)])
    settings = settings._replace(rough_iterations=1, confirms=True, iterations=_TRIED_PASSES)
    numbers = np.array([*settings, count, *numbers[len(settings) + 1 :]], float)
    return Trial((rows, table, numbers), lambda results: results[0][:, :count], _TRIAL_TOLERANCE)


def page_fits(
    kernel: Kernel,
    slots: tuple[Slot, ...],
    layout: Layout,
    rows: Sequence[Sequence[Traced]],
    table: Traced,
    numbers: Traced,
) -> Traced:
    point, by_term = np.zeros((len(slots), 1)), np.zeros((len(rows), 1))
    inputs, *places = as_tree(table, (FitInputs(point, point, 0, 0, 0), by_term, by_term, 0))  # type: ignore[type-var]
    first, size, order = (array.astype(np.uint32) for array in places)
    settings = Settings(*numbers[: len(Settings._fields)])
    count = numbers[len(settings)]
    are_logs, is_shared, *are_weighted = numbers[len(settings) + 1 :] > 0
    runs = [
        Runs(arrays[:-1], arrays[-1], first[i], size[i], are_logs, are_weighted[i], is_shared)
        for i, arrays in enumerate(rows)
    ]
    fits, final = traced_fits(
        kernel, slots, layout, runs, inputs, settings, (order, count.astype(np.uint32))
    )
    both = [jax.tree.leaves(final), jax.tree.leaves(fits)]
    spare = [[jnp.zeros_like(inputs.weight)] * (max(map(len, both)) - len(each)) for each in both]
    return jax.lax.cond(
        settings.is_prepared > 0,
        *(functools.partial(as_table, pair) for pair in zip(both, spare, strict=True)),
    )
