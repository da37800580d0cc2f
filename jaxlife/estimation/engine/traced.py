"""A whole fit as one traced function, from times to covariances, for any number of samples.

Each fit takes the steps of `newton`, first with sums in float32 and then in full precision. The
first climb only chooses where the second starts, so float32 decides nothing.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Annotated, Any, Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxlife._core.arrays import Array, Traced, coarseness, tree_where
from jaxlife.distributions.domains import LOG_RANGE
from jaxlife.distributions.parameters import Slot, moved_coordinates, typical_point
from jaxlife.distributions.spec import Kernel
from jaxlife.estimation.engine import thresholds as t
from jaxlife.estimation.engine.blocks import (
    Block,
    Layout,
    Occupancy,
    Queue,
    Runs,
    as_tree,
    block_sums,
    in_blocks,
)
from jaxlife.estimation.engine.evaluation import assemble
from jaxlife.estimation.engine.kernel import with_fixed
from jaxlife.estimation.engine.newton import (
    FINAL_FIELDS,
    Halt,
    State,
    Task,
    advance,
    initial,
)
from jaxlife.estimation.objectives.objective import Term
from jaxlife.numerics.fusion import column_sums, for_accelerator, together, while_loop
from jaxlife.numerics.matrices import Matrix, dot, inverse_root, symmetric, total

# With many more results than this, some releases of XLA do not vectorise a loop.
_MOST_IN_A_LOOP = 20


class FitInputs(NamedTuple, Generic[Array]):
    """What each fit is to do. `sharpest` and `weight` are read only for prepared samples."""

    start: Annotated[Array, "slots fits"]  # in the unit of the times; NaN for a typical value
    free: Annotated[Array, "slots fits"]  # 1 for a coordinate that moves, and 0 for a held one
    sharpest: Annotated[Array, "fits"]
    weight: Annotated[Array, "fits"]
    roughness: Annotated[Array, "fits"]


class Settings(NamedTuple):
    """These are arguments of a program, so that they compile nothing."""

    standardise: Any = False  # whether to divide each sample by its geometric mean
    is_prepared: Any = False  # whether the samples are those of a `Problem`
    rough_iterations: Any = t.ROUGH_ITERATIONS
    # If not, the precise climb follows only where float32 has failed.
    confirms: Any = True
    iterations: Any = t.REGULAR_ITERATIONS  # in all
    tolerance: Any = t.TOLERANCE
    limit: Any = LOG_RANGE


class Fits(NamedTuple, Generic[Array]):
    """Where the climbs ended, in the unit of the times. Fixed slots have no derivatives."""

    theta: Annotated[Array, "slots fits"]
    value: Annotated[Array, "fits"]  # without the objective's constant
    covariance: Annotated[Array, "slots slots fits"]
    converged: Annotated[Array, "fits"]
    iterations: Annotated[Array, "fits"]
    distance: Annotated[Array, "fits"]  # of the farthest coordinate from its typical value
    # Whether it ended where the climb in float32 did. If so, its value is no rounding error.
    is_corroborated: Annotated[Array, "fits"]
    log_times: Annotated[Array, "fits"]  # their weighted sum, over the rows of the first term
    # The rest are for the standardised sample, whose unit has this log.
    shift: Annotated[Array, "fits"]
    first_gradient: Annotated[Array, "slots fits"]  # at the start


def fits_in(table: Annotated[Array, "entries fits"], slots: int) -> Fits[Array]:
    point, square = np.zeros((slots, 1)), np.zeros((slots, slots, 1))
    fits: Fits[Array] = as_tree(table, Fits[Any](point, 0, square, 0, 0, 0, 0, 0, 0, point))
    return fits._replace(converged=fits.converged > 0, is_corroborated=fits.is_corroborated > 0)


class _Summary(NamedTuple):
    """Of a sample's log times, apart from those of truncation."""

    centre: Traced
    spread: Traced
    mean_weight: Traced
    rows: Traced
    log_times: Traced

    def unit(self, settings: Settings) -> Traced:
        """Of gain. Light weights must not loosen the tolerance."""
        return jnp.where(settings.is_prepared > 0, 1, jnp.minimum(self.mean_weight, 1))

    def shift(self, settings: Settings) -> Traced:
        return jnp.where(settings.standardise > 0, self.centre, 0)

    def typical(self, slots: tuple[Slot, ...], settings: Settings) -> list[Traced]:
        point = typical_point(slots, self.spread)
        return moved_coordinates(slots, point, self.centre - self.shift(settings))


class _Climb(NamedTuple):
    state: State[Any]
    is_rough: Any
    passes: Any  # of both climbs
    first_gradient: list[Any]


def traced_fits(
    kernel: Kernel,
    slots: tuple[Slot, ...],
    layout: Layout,
    runs: Sequence[Runs],
    inputs: FitInputs[Traced],
    settings: Settings,
    queue: Queue | None,
) -> tuple[Fits[Any], Sequence[Any]]:
    """Also the first fields of each `State`, which lack the fixed slots. Vectors are lists.

    Some slot must be free. The values of the fixed ones are those of the start.
    """
    origin, zeros = [0.0] * len(_split(slots)[1]), list[Any]([0.0] * len(_Summary._fields))
    climb = _Climb(initial(origin), 0.0, 0.0, [np.nan] * len(origin))
    visit = functools.partial(_climb_block, kernel, slots, layout, settings)
    with for_accelerator(not layout.for_cpu):
        ends = in_blocks(layout, runs, visit, inputs, (climb, _Summary(*zeros)), queue)
        fits = _report_fits(slots, inputs, settings, *ends)
    state = ends[0].state
    state = state._replace(information=symmetric(state.information), iterations=ends[0].passes)
    return fits, state[:FINAL_FIELDS]


def _climb_block(
    kernel: Kernel,
    slots: tuple[Slot, ...],
    layout: Layout,
    settings: Settings,
    occupancy: Occupancy,
    blocks: list[Block],
    inputs: FitInputs[Traced],
    progress: tuple[_Climb, _Summary],
) -> tuple[tuple[_Climb, _Summary], Traced]:
    """Take a block's fits on until few are unfinished. A pass serves one precision."""
    fixed, precision = _split(slots)[0], inputs.start.dtype
    held = [inputs.start[index] for index in fixed]
    summary = _summarise(layout, blocks, inputs.weight)
    # A second kernel repays its compiling only in a batch on a CPU, and the end of a support may
    # lie too near a time for it. A caller's float32 has the two climbs, for the second's accuracy.
    is_cpu_batch = layout.for_cpu and layout.lanes > 0
    has_two_kernels = precision == np.float64 and is_cpu_batch and not kernel.family.has_edges
    has_rough = has_two_kernels or precision == np.float32

    def are_running(climb: _Climb) -> tuple[Traced, Traced]:
        """In the rough climb, and in the precise one."""
        goes_on = (climb.state.halt == Halt.RUNNING) & (climb.passes < settings.iterations)
        return occupancy.present & (climb.is_rough > 0), occupancy.present & (
            climb.is_rough == 0
        ) & goes_on

    def has_work(climb: _Climb) -> list[Traced]:
        """In each climb that there is."""
        flags = are_running(climb)[0 if has_rough else 1 :]
        return [running.sum(dtype=np.int32) > occupancy.few for running in flags]

    def one_pass(climb: _Climb) -> _Climb:
        is_rough = has_work(climb)[0] if has_rough else jnp.asarray(False)
        running = tree_where(is_rough, *are_running(climb))
        wanted = [block.only(running) for block in blocks]
        trial = with_fixed(climb.state.trial, held, fixed)
        sums = functools.partial(
            block_sums, kernel, layout, wanted, trial, summary.shift(settings), fixed
        )
        if has_two_kernels:
            parts = lax.cond(is_rough, lambda: sums(np.float32), lambda: sums(precision))
        else:
            parts = sums(precision)
        step = functools.partial(advance, wanted=running, batch=layout.lanes)
        after = _next_climb(slots, inputs, settings, summary, climb, parts, is_rough, step)
        return together(tree_where(running, after, climb), _MOST_IN_A_LOOP)

    climb = progress[0]
    new = climb._replace(
        state=initial(_first_point(slots, inputs, settings, summary)),
        is_rough=has_rough & (settings.rough_iterations > 0),
    )
    climb = together(tree_where(climb.passes == 0, new, climb), _MOST_IN_A_LOOP)
    climb = while_loop(
        lambda climb: functools.reduce(jnp.logical_or, has_work(climb)), one_pass, climb
    )
    return (climb, summary), jnp.logical_or(*are_running(climb))


def _first_point(
    slots: tuple[Slot, ...], inputs: FitInputs[Traced], settings: Settings, summary: _Summary
) -> list[Traced]:
    """The coordinates that move, for the standardised sample."""
    given = moved_coordinates(slots, inputs.start, -summary.shift(settings))
    typical = summary.typical(slots, settings)
    own = [jnp.where(jnp.isnan(at), other, at) for at, other in zip(given, typical, strict=True)]
    return [jnp.where(settings.is_prepared > 0, inputs.start[i], own[i]) for i in _split(slots)[1]]


def _next_climb(
    slots: tuple[Slot, ...],
    inputs: FitInputs[Traced],
    settings: Settings,
    summary: _Summary,
    climb: _Climb,
    parts: list[Traced],
    is_rough: Traced,
    step: Callable[..., State[Any]],
) -> _Climb:
    """After a step from these sums. Where a rough climb ends, the precise one begins."""
    moving, unit, state = _split(slots)[1], summary.unit(settings), climb.state
    own = t.SHARPEST * summary.rows / jnp.minimum(summary.spread, 1) ** 2, summary.rows
    sharpest, weight = tree_where(settings.is_prepared > 0, (inputs.sharpest, inputs.weight), own)
    roughness = inputs.roughness / unit + is_rough * t.ROUGH_NOISE
    found = assemble([part * (1 / unit) for part in parts], len(moving), weight, roughness)
    near = jnp.clip(t.NEAR_SHARE * state.predicted, t.ROUGH_TOLERANCE, t.NEAR_GAIN)
    near = jnp.where(settings.confirms > 0, near, t.SURVEY_TOLERANCE)
    task = Task[Any](
        # Otherwise the compiler gives each pair of these flags a loop of its own.
        free=together([state.value, *(inputs.free[index] for index in moving)])[1:],
        limit=[settings.limit if slots[i].domain.is_logarithmic else np.inf for i in moving],
        sharpest=sharpest,
        tolerance=jnp.maximum(settings.tolerance, jnp.where(is_rough, near, 0)),
        score=jnp.where(is_rough, t.ROUGH_SCORE, regular_score(slots)),
    )
    state = step(state, task, found)

    ends = (state.halt != Halt.RUNNING) | (state.iterations >= settings.rough_iterations)
    starts_again = is_rough & ends & ((settings.confirms > 0) | (state.halt > Halt.CONVERGED))
    gradients = zip(climb.first_gradient, found.gradient, strict=True)
    return _Climb(
        tree_where(starts_again, initial(state.theta), state),
        jnp.where(ends, 0, climb.is_rough),
        climb.passes + 1,
        [jnp.where(jnp.isfinite(first), first, now * unit) for first, now in gradients],
    )


def regular_score(slots: tuple[Slot, ...]) -> float:
    return t.COEFFICIENT_SCORE if slots[-1].is_coefficient else t.REGULAR_SCORE


def _split(slots: tuple[Slot, ...]) -> tuple[tuple[int, ...], list[int]]:
    """The fixed slots and the others."""
    fixed = tuple(index for index, slot in enumerate(slots) if slot.fixed is not None)
    return fixed, [index for index in range(len(slots)) if index not in fixed]


def _summarise(layout: Layout, blocks: Sequence[Block], like: Traced) -> _Summary:
    def entries(time: Traced, weight: Traced) -> list[Traced]:
        terms = weight * time, weight, jnp.ones_like(time), time, time * time
        return together([jnp.where(weight > 0, each, 0) for each in terms])

    def of_tile(term: Term, _: Traced, columns: list[Traced], weight: Traced) -> Traced:
        return column_sums(entries, total(columns[: term.times]) * (1 / term.times), weight)

    pairs = zip(layout.terms, blocks, strict=True)
    parts = [block.summed(functools.partial(of_tile, term), 5, like) for term, block in pairs]
    log_times, weight, rows, times, squares = total(parts)
    # The spread is that of the rows, since nearly all the weight may be censored at one time.
    variance, rounding = (squares - times * times / rows) / rows, t.SUM_ERROR * coarseness(rows)
    spread = jnp.where(variance > rounding * squares / rows, jnp.sqrt(variance), 1)
    return together(_Summary(log_times / weight, spread, weight / rows, rows, parts[0][0]))


def _report_fits(
    slots: tuple[Slot, ...],
    inputs: FitInputs[Traced],
    settings: Settings,
    climb: _Climb,
    summary: _Summary,
) -> Fits[Any]:
    state, (fixed, moving) = climb.state, _split(slots)
    zero, shift, unit = jnp.zeros_like(state.value), summary.shift(settings), summary.unit(settings)

    def every_slot(rows: Sequence[Traced] | Traced) -> list[Traced]:
        return with_fixed([*rows, *[zero] * (len(moving) - len(rows))], [zero] * len(fixed), fixed)

    theta = with_fixed(state.theta, [inputs.start[index] for index in fixed], fixed)
    each = zip(inputs.free, theta, summary.typical(slots, settings), strict=True)
    gaps = [jnp.where(moves > 0, abs(at - typical), 0) for moves, at, typical in each]
    information: Matrix = [[entry * unit for entry in row] for row in state.information]
    root: Matrix = together(inverse_root(information)[0])
    # Heavy weights must not pass off rounding error as curvature.
    variance = total(entry * entry for row in root for entry in row) * summary.mean_weight
    # The covariance is R'R, so a change of unit carries each row of R along.
    theta, carried = jax.linearize(lambda at: moved_coordinates(slots, at, shift), theta)
    rows = [
        carried([a * b for a, b in zip(every_slot(row), inputs.free, strict=True)]) for row in root
    ]
    columns = list(zip(*rows, strict=True))
    triangle = [[dot(a, b) for b in columns[: i + 1]] for i, a in enumerate(columns)]
    most = t.COEFFICIENT_VARIANCE if slots[-1].is_coefficient else t.REGULAR_VARIANCE
    is_regular = (state.halt == Halt.CONVERGED) & (variance < most)
    agree = (state.iterations <= t.CORROBORATING) & (climb.passes > state.iterations + 1)
    fits = Fits[Any](
        theta=theta,
        value=state.value * unit,
        covariance=triangle,
        converged=is_regular.astype(float),
        iterations=climb.passes,
        distance=functools.reduce(jnp.maximum, gaps),
        is_corroborated=agree.astype(float),
        log_times=summary.log_times,
        shift=shift,
        first_gradient=every_slot(climb.first_gradient),
    )
    fits = together(fits)
    return fits._replace(covariance=symmetric(fits.covariance))
