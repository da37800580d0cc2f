"""The one evaluator: what rows add to an objective, with as many derivatives as are asked for.

A row has the model's coordinates plus its linear predictors, of which a plain model has none. Jets
differentiate its term by those few coordinates, and the chain rule carries that to the
coefficients. The sums are returned as *entries*: the value, the gradient, and the lower triangle of
the Hessian.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Annotated, Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Host, Traced, namespace
from jaxlife.distributions.families import Family
from jaxlife.distributions.spec import Kernel
from jaxlife.estimation.objectives.objective import Term
from jaxlife.numerics.elementary import in_float32, with_own_elementary
from jaxlife.numerics.fusion import column_sums, one_loop, together
from jaxlife.numerics.jets import Stage, lower_triangle, second_order
from jaxlife.numerics.matrices import dot, total

# In the derivatives for a row with one time, and with two. More would take minutes and gigabytes.
_MOST_TERMS = 30_000, 200_000
# A design is cut into blocks of so many columns, and those above the diagonal are not computed.
_WIDEST = 192

#: From coordinates, columns and weights that broadcast, the weighted entries of each row.
OfRows: TypeAlias = Callable[[list[Any], list[Any], Any], list[Any]]


def entry_count(parameters: int, order: int = 2) -> int:
    return math.comb(parameters + order, order)


@functools.lru_cache(maxsize=64)
def square(size: int) -> Host:
    """Where each element of the Hessian sits among the entries."""
    high, low = np.maximum(*np.indices((size, size))), np.minimum(*np.indices((size, size)))
    return 1 + size + high * (high + 1) // 2 + low


def with_fixed(
    moving: Iterable[Traced], values: Iterable[Traced], fixed: Sequence[int]
) -> list[Traced]:
    """All the coordinates, with `values` in the `fixed` slots, which are in order."""
    coordinates = list(moving)
    for slot, value in zip(fixed, values, strict=True):
        coordinates.insert(slot, value)
    return coordinates


@functools.lru_cache(maxsize=64)
def row_function(
    family: Family, term: Term, order: int, stage: Stage = list, fixed: tuple[int, ...] = ()
) -> OfRows:
    """For one row. The `fixed` coordinates get no derivatives.

    It is the same object for every program of a family, so that JAX traces it only once.
    """

    def row_value(moving: Sequence[Traced], *constants: Traced) -> Traced:
        coordinates = with_fixed(moving, constants[: len(fixed)], fixed)
        return term.value(family.at_coordinates(coordinates), *constants[len(fixed) :])

    def one_row(coordinates: list[Traced], row: list[Traced], weight: Traced) -> list[Traced]:
        moving = [at for slot, at in enumerate(coordinates) if slot not in fixed]
        constants = [*(coordinates[slot] for slot in fixed), *row]
        if order == 0:
            entries = [row_value(moving, *constants)]
        else:
            # The compiler drops the second derivatives only if nothing has staged them.
            own_stage = stage if order == 2 else list
            jet = second_order(row_value, moving, constants, own_stage, _MOST_TERMS[term.times - 1])
            entries = jet[: entry_count(len(moving), order)]
        # An absent row may hold anything.
        return stage([jnp.where(weight == 0, 0, weight * entry) for entry in entries])

    return one_row


def traced_rows(
    family: Family, term: Term, order: int, for_cpu: bool, fixed: tuple[int, ...] = ()
) -> OfRows:
    """`row_function` for arrays with equally many axes, in the precision of the weights."""
    stage: Stage = one_loop if for_cpu else list

    def of_rows(coordinates: list[Traced], columns: list[Traced], weight: Traced) -> list[Traced]:
        per_row = row_function(family, term, order, stage, fixed)
        if weight.dtype != jnp.result_type(float):
            per_row = in_float32(per_row, stage)
        elif for_cpu:
            # A short loop for each exp and log lets the processor overlap many of them.
            per_row = with_own_elementary(per_row, stage)
        if family.is_integrated:
            # The rows of a tile share one integral, in which an absent row must have no say.
            times = (jnp.where(weight == 0, jnp.nan, time) for time in columns[: term.times])
            columns = [*times, *columns[term.times :]]
        return _broadcasting(per_row, coordinates, columns, weight)

    return of_rows


def _broadcasting(function: OfRows, *arguments: Any) -> list[Traced]:
    """Work that does not change along an axis is done once for that axis."""
    if not (leaves := jax.tree.leaves(arguments))[0].ndim:
        return function(*arguments)
    inner = functools.partial(_broadcasting, function)
    if (size := max(map(len, leaves))) == 1:
        return [entry[None] for entry in inner(*jax.tree.map(lambda a: a[0], arguments))]
    axes = jax.tree.map(lambda a: 0 if len(a) == size else None, arguments)
    return jax.vmap(inner, axes)(*jax.tree.map(lambda a: a if len(a) == size else a[0], arguments))


def row_coordinates(
    kernel: Kernel, theta: Any, designs: Sequence[Any], product: Callable[..., Any] = dot
) -> list[Any]:
    """The model's coordinates, each moved by product(coefficients, design) for its predictors."""
    first = kernel.own
    coordinates = list(theta[:first])
    if len(kernel.family.domains) > first:
        coordinates.append(namespace(theta).zeros_like(theta[0]))
    for slot, design in zip(kernel.varying, designs, strict=True):
        coordinates[slot] = coordinates[slot] + product(theta[first : first + len(design)], design)
        first += len(design)
    return coordinates


def moved_by_slots(kernel: Kernel, designs: Sequence[Any]) -> list[int]:
    """For each slot, the coordinate of a row that it moves."""
    pairs = zip(kernel.varying, designs, strict=True)
    return [*range(kernel.own), *(slot for slot, design in pairs for _ in range(len(design)))]


def tile_sums(
    kernel: Kernel,
    term: Term,
    of_rows: OfRows,
    theta: Annotated[Any, "slots lanes"],
    columns: Sequence[Annotated[Any, "... rows lanes"]],
    weight: Annotated[Any, "rows lanes"],
    order: int = 2,
    fixed: tuple[int, ...] = (),
) -> Annotated[Any, "entries lanes"]:
    """Z'WZ entry by entry, which suits many lanes and few coefficients. Designs follow the columns.

    The `fixed` slots are the model's own, and those that `of_rows` leaves out.
    """
    designs = columns[term.columns :]
    moved = [slot for slot in moved_by_slots(kernel, designs) if slot not in fixed]
    places = [slot - sum(other < slot for other in fixed) for slot in moved]
    hessian = square(len(kernel.family.domains) - len(fixed))

    def entries(weight: Any, *rows: Any) -> list[Any]:
        flat = iter(rows[term.columns :])
        blocks = [list(itertools.islice(flat, len(design))) for design in designs]
        at = row_coordinates(kernel, theta[:, None], blocks)
        found = of_rows(at, list(rows[: term.columns]), weight)
        if not designs or not order:
            return found
        factors = [*[1] * (kernel.own - len(fixed)), *rows[term.columns :]]
        gradient = [found[1 + place] * z for place, z in zip(places, factors, strict=True)]
        pairs = lower_triangle(len(places))
        products = (
            found[hessian[places[i], places[j]]] * factors[i] * factors[j] for i, j in pairs
        )
        return together([found[0], *gradient, *products])

    return column_sums(entries, weight, *columns[: term.columns], *itertools.chain(*designs))


def design_sums(
    kernel: Kernel,
    term: Term,
    of_rows: OfRows,
    theta: Annotated[Any, "slots lanes points"],
    columns: Sequence[Annotated[Any, "... lanes rows"]],
    weight: Annotated[Any, "lanes rows"],
    order: int = 2,
) -> Annotated[Any, "entries lanes points"]:
    """By matrix products, which suit long tiles, many coefficients, or many points on one tile.

    With derivatives there is one point, and the entries are the rows of a square matrix whose first
    column has the value and the gradient. Only its lower triangle is sure to be filled.
    """
    xp, designs = namespace(theta), columns[term.columns :]

    def product(coefficients: Any, design: Any) -> Any:
        return xp.matmul(design.transpose(1, 2, 0), coefficients[:, :, 0].swapaxes(0, 1))

    at = row_coordinates(kernel, theta[:, :, None], designs, product)
    found = of_rows(
        at, [column[..., None] for column in columns[: term.columns]], weight[..., None]
    )
    if not order:
        return xp.stack([found[0].sum(1)])
    size, found = len(at), [xp.broadcast_to(entry[..., 0], weight.shape) for entry in found]
    # The value counts as one more coordinate, and an intercept as a design of ones.
    place = np.column_stack([np.arange(size + 1), np.vstack([np.arange(size) + 1, square(size)])])
    moved, blocks = list(range(kernel.own + 1)), list[Any]([np.ones((1, 1, 1))] * (kernel.own + 1))
    for slot, design in zip(kernel.varying, designs, strict=True):
        blocks += [design[first : first + _WIDEST] for first in range(0, len(design), _WIDEST)]
        moved += [slot + 1] * (len(blocks) - len(moved))
    rows = []
    for i, left in enumerate(blocks):
        weighted = [found[place[moved[i], moved[j]]] * blocks[j] for j in range(i + 1)]
        if i <= kernel.own:
            sums = xp.concatenate([each.sum(-1) for each in weighted]).T[:, None]
        else:
            sums = xp.matmul(left.swapaxes(0, 1), xp.concatenate(weighted).transpose(1, 2, 0))
        spare = xp.zeros((*sums.shape[:2], 1 + len(theta) - sums.shape[2]))
        rows.append(xp.concatenate([sums, spare], 2))
    return xp.concatenate(rows, 1).reshape(len(weight), -1).T[..., None]


def traced_value(
    kernel: Kernel, terms: Sequence[Term], theta: Traced, rows: Sequence[Sequence[Traced]]
) -> Traced:
    """The objective of one sample, for another library's algorithm. It has a gradient by theta.

    Each term has its columns, its designs and its weights.
    """
    sums = []
    for term, (*columns, weight) in zip(terms, rows, strict=True):
        at = row_coordinates(
            kernel, theta[:, None], columns[term.columns :], lambda b, design: b[:, 0] @ design
        )
        sums.append(_summed(kernel.family, term, at, columns[: term.columns], weight))
    return total([jnp.zeros((), theta.dtype), *sums])


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _summed(family: Family, term: Term, *rows: Any) -> Traced:
    return traced_rows(family, term, 1, for_cpu=False)(*rows)[0].sum()


@_summed.defjvp
def _by_jets(family: Family, term: Term, rows: Any, changes: Any) -> tuple[Traced, Traced]:
    """Reverse mode would let the unused branch of a `where` spoil the gradient."""
    value, *scores = traced_rows(family, term, 1, for_cpu=False)(*rows)
    return value.sum(), dot(scores, changes[0]).sum()
