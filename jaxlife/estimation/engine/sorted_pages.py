"""A page of complete samples, sorted and turned into the rows of an objective of ranks."""

from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Either, Host, Traced, namespace
from jaxlife._core.compiling import Workspace, program_for
from jaxlife._core.runtime import fetched
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.engine.pages import Page
from jaxlife.estimation.engine.tiles import Tiles
from jaxlife.estimation.objectives.likelihood import DENSITY
from jaxlife.estimation.objectives.ranks import OfOrderedTimes

_workspace = Workspace()


class SortedPage(NamedTuple):
    page: Page
    constant: Annotated[Host, "samples"]
    factor: Annotated[Host, "samples"]
    log_times: Annotated[Host, "samples"]  # their sum
    tiles: list[Either]  # of the log times and their weights

    def log_likelihoods(self, spec: Spec, theta: Host) -> Host:
        sample = np.arange(self.page.samples)
        each = -(-self.page.size[0] // self.tiles[0].shape[1])
        tiles = Tiles(spec.kernel, DENSITY, self.tiles, sample * each, each)
        return tiles.sums(theta[..., None], sample, order=0)[0, :, 0] - self.log_times


def sorted_page(objective: OfOrderedTimes, page: Page) -> SortedPage:
    """The page's samples have one size, and are evenly spaced. The next page may overwrite this."""
    (layout, rows, fits), size, count = page.format, int(page.size[0, 0]), page.samples
    stride, (times,) = int(page.first[0, 1]) if count > 1 else size, page.columns[0]
    term = objective.of_sorted(np.ones((1, 1))).term
    about = objective, stride, size, layout.heights[0], page.are_logs
    if layout.for_cpu:
        # NumPy sorts many times as fast as XLA does on a CPU.
        arrays, figures, tiles = _sorted_rows(*about, count, np.asarray(times))
        pages = [_workspace.array(index, rows) for index in range(len(arrays))]
        for own, array in zip(pages, arrays, strict=True):
            own[: count * size].reshape(count, size)[:] = array
    else:
        function = _sorted_on_device, *about, min(fits, rows // stride)
        pages, figures, tiles = program_for(function, [times]).start(times)
        figures = fetched(figures, count)
    page = page._replace(
        format=page.format._replace(layout=layout._replace(terms=(term,))),
        columns=[pages[: term.columns]],
        weights=pages[term.columns :] or [None],
        first=np.arange(count)[None] * size,
        are_logs=True,
    )
    constant, factor, log_times = figures
    return SortedPage(page, constant, factor, log_times, tiles)


def _sorted_rows(
    objective: OfOrderedTimes,
    stride: int,
    size: int,
    height: int,
    are_logs: bool,
    count: int,
    times: Any,
) -> tuple[list[Any], Any, list[Any]]:
    """The columns and any weights, the figures of a `SortedPage`, and its tiles."""
    xp = namespace(times)
    times = xp.sort(times[: count * stride].reshape(count, stride)[:, :size])
    logs = times if are_logs else xp.log(times)
    _, columns, weight, constant, factor = objective.of_sorted(logs)
    figures = xp.stack(xp.broadcast_arrays(constant, factor, logs.sum(1)))
    margins = [(0, 0), (0, -size % height)]
    tiles = [xp.pad(array, margins).reshape(-1, height) for array in (logs, xp.ones_like(logs))]
    return [*columns] if weight is None else [*columns, weight], figures, tiles


def _sorted_on_device(*arguments: Any) -> tuple[list[Traced], Traced, list[Traced]]:
    *_, size, _, _, count, times = arguments
    arrays, figures, tiles = _sorted_rows(*arguments)
    flat = (jnp.broadcast_to(array, (count, size)).ravel() for array in arrays)
    return [jnp.pad(array, (0, len(times) - count * size)) for array in flat], figures, tiles
