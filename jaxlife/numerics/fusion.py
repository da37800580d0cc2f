"""Telling XLA where its loops should begin and end."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Traced, is_traced, namespace
from jaxlife._core.compiling import unsimplified
from jaxlife._core.interpreter.tracing import for_numpy

T = TypeVar("T")
#: Whether the function that is being traced is for an accelerator. There each loop is a launch, and
#: each branch or loop of unknown length is a wait for the host.
for_accelerator = jax.make_user_context(False)
# XLA gives a sum of so few terms to one thread of a GPU, which adds them in order.
_RUN = 25
# A loop with more results than the first is slow to compile and to run, so it is split.
_LONGEST_LOOP, _PART_OF_A_LOOP = 40, 16


def one_loop(arrays: Sequence[Traced]) -> list[Traced]:
    """The identity, in a form that makes XLA compute all of `arrays` in one loop of their own.

    On a CPU, XLA otherwise gives each result a loop, and repeats their common work in each. A
    reduction of several arrays is the one fusion it has with several results; over a short axis it
    vectorises like an elementwise loop. The arrays are numbers of one shape.
    """
    if for_numpy.value:
        return list(arrays)
    step = _PART_OF_A_LOOP if len(arrays) > _LONGEST_LOOP and not for_accelerator.value else None
    parts = [arrays[i : i + step] for i in range(0, len(arrays), step)] if step else [arrays]
    return [array for part in parts for array in _in_one_loop(*part)]


# Jitted so that it is traced, batched and lowered once for each number of arrays.
@jax.jit
def _in_one_loop(*arrays: Traced) -> list[Traced]:
    # The algebraic simplifier would remove a reduction of one array, or over an axis of length 1.
    # A longer axis is second best, since XLA then gives each division a loop of its own.
    length = 1 if unsimplified.value else 2
    reduced = arrays * length if len(arrays) == 1 else arrays
    zeros = tuple(np.zeros((), array.dtype) for array in reduced)
    copies = tuple(jnp.broadcast_to(array[None], (length, *array.shape)) for array in reduced)
    return list(jax.lax.reduce(copies, zeros, lambda _, last: last, (0,)))[: len(arrays)]


def is_one_loop(equation: Any) -> bool:
    """Whether this step of a traced program is a call of `one_loop`."""
    return bool(equation.params.get("name") == "_in_one_loop")


def together(tree: T, most: int | None = None) -> T:
    """`one_loop` over the leaves of a pytree, or over so many at a time. NumPy arrays need none."""
    if not is_traced(tree) or for_accelerator.value:
        return tree
    leaves, structure = jax.tree.flatten(tree)
    step = most or len(leaves)
    loops = (one_loop(leaves[i : i + step]) for i in range(0, len(leaves), step))
    rebuilt: T = jax.tree.unflatten(structure, itertools.chain(*loops))
    return rebuilt


def while_loop(goes_on: Callable[[T], Traced], body: Callable[[T], T], first: T) -> T:
    """Over a tree of like arrays. An accelerator carries them as one, or it would copy each."""
    if not for_accelerator.value:
        return jax.lax.while_loop(goes_on, body, first)

    def packed(tree: T) -> Traced:
        return jnp.stack(one_loop(jnp.broadcast_arrays(*jax.tree.leaves(tree))))

    def unpacked(table: Traced) -> T:
        return jax.tree.unflatten(jax.tree.structure(first), list(table))

    return unpacked(
        jax.lax.while_loop(
            lambda t: goes_on(unpacked(t)), lambda t: packed(body(unpacked(t))), packed(first)
        )
    )


def column_sums(function: Callable[..., Sequence[Traced]], *columns: Traced) -> Traced:
    """(results, lanes): the sums over the rows of function(*columns), which acts on each row alone.

    An accelerator adds all the results in one kernel, in an order that no shape affects. The
    function must give zeros for the rows of zeros that this adds.
    """
    if not for_accelerator.value:
        return namespace(columns).stack([terms.sum(0) for terms in function(*columns)])
    run = min(len(columns[0]), _RUN)
    runs = [jnp.pad(c, [(0, -len(c) % run), (0, 0)]).reshape(-1, run, c.shape[1]) for c in columns]
    terms = list(jax.vmap(function)(*runs))
    if len(terms) == 1:
        # XLA may reorder the reduction of a single array.
        sums = [functools.reduce(jnp.add, jnp.unstack(terms[0], axis=1))]
    else:
        zeros = [np.zeros((), each.dtype) for each in terms]
        sums = jax.lax.reduce(terms, zeros, lambda a, b: list(map(jnp.add, a, b)), (1,))
    return jnp.concatenate(sums) if len(sums[0]) == 1 else column_sums(lambda *a: a, *sums)


def where_chosen(
    function: Callable[..., list[Traced]],
    chosen: Traced,
    arguments: tuple[Any, ...],
    otherwise: list[Traced],
    batch: int,
) -> list[Traced]:
    """function(chosen, *arguments) in the chosen lanes. It is costly, and acts on each lane alone.

    Every array has one axis. With `batch`, the chosen lanes are gathered, so many at a time.
    """

    def in_place() -> list[Traced]:
        pairs = zip(function(chosen, *arguments), otherwise, strict=True)
        return together([jnp.where(chosen, new, old) for new, old in pairs])

    if for_accelerator.value:
        return in_place()
    if not 0 < batch < len(chosen):
        return jax.lax.cond(chosen.any(), in_place, lambda: otherwise)

    def gathered() -> list[Traced]:
        leaves, structure = jax.tree.flatten(arguments)
        table, size = jnp.stack(leaves), np.uint32(len(chosen))
        place, lane = jnp.cumsum(chosen, dtype=np.uint32), jnp.arange(size, dtype=np.uint32)
        # The list of lanes ends in some that are out of bounds, whose results are dropped.
        lanes = jnp.full(size + batch, size).at[jnp.where(chosen, place - 1, size + batch)]
        listed = lanes.set(lane, mode="drop", wrap_negative_indices=False)

        def one_batch(index: Traced, results: Traced) -> Traced:
            own = jax.lax.dynamic_slice_in_dim(listed, index * batch, batch)
            (rows,) = one_loop([table.at[:, own].get(mode="clip", wrap_negative_indices=False)])
            found = one_loop(function(own < size, *jax.tree.unflatten(structure, list(rows))))
            return results.at[:, own].set(
                jnp.stack(found), mode="drop", wrap_negative_indices=False
            )

        batches = (place[-1] + batch - 1) // batch
        return one_loop(
            list(jax.lax.fori_loop(np.uint32(0), batches, one_batch, jnp.stack(otherwise)))
        )

    return jax.lax.cond(chosen.any(), gathered, lambda: otherwise)
