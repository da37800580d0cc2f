"""Loops and branches over a batch, each of whose lanes takes its own path.

Each function takes an equation, its inner programs as functions of lists, and its operands.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.interpreter.arrays import common_batch, spread
from jaxlife._core.interpreter.elementwise import selected

Inner = Callable[[Sequence[Host]], list[Host]]


def branch(equation: Any, branches: Sequence[Inner], which: Host, *operands: Host) -> list[Host]:
    taken, place = np.unique(np.clip(which, 0, len(branches) - 1), return_inverse=True)
    cases = [branches[index](operands) for index in taken]
    if len(cases) == 1:
        return cases[0]
    return [selected(place.reshape(which.shape), *each) for each in zip(*cases, strict=True)]


def scan(equation: Any, inner: Sequence[Inner], *operands: Host) -> list[Host]:
    (body,), params, program = inner, equation.params, equation.params["jaxpr"]
    # Releases of JAX name the groups differently. What is scanned has one more axis outside.
    whole, carried = (
        sum(len(outer.aval.shape) == len(own.shape) for outer, own in zip(*pair, strict=True))
        for pair in ((equation.invars, program.in_avals), (equation.outvars, program.out_avals))
    )
    fixed, carry, rows = operands[: whole - carried], operands[whole - carried : whole], []
    order = slice(None, None, -1 if params["reverse"] else 1)
    for index in range(params["length"])[order]:
        found = body([*fixed, *carry, *(array[index] for array in operands[whole:])])
        carry = tuple(found[:carried])
        rows.append(found[carried:])
    return [
        *carry,
        *(np.stack(np.broadcast_arrays(*each)) for each in zip(*rows[order], strict=True)),
    ]


def loop(equation: Any, inner: Sequence[Inner], *operands: Host) -> list[Host]:
    """Lanes that have finished leave the batch, so a slow one costs the others nothing."""
    (goes_on, body), tested = inner, equation.params["cond_nconsts"]
    fixed, batch = tested + equation.params["body_nconsts"], common_batch(equation.invars, operands)
    shapes, count = [atom.aval.shape for atom in equation.invars], math.prod(batch)
    flat = (*[1] * (len(batch) - 1), count) if batch else ()

    def flattened(array: Host, shape: tuple[int, ...]) -> Host:
        is_shared = array.size == math.prod(shape)
        return array if is_shared else spread(array, shape + batch).reshape(shape + flat)

    state = list(map(flattened, operands, shapes))
    finals = [np.empty(v.aval.shape + flat, v.aval.dtype) for v in equation.outvars]
    lanes = np.arange(count)
    while True:
        (going,) = goes_on([*state[:tested], *state[fixed:]])
        rank = going.ndim - len(batch)
        is_active = going.any(tuple(range(rank))).ravel()
        if not is_active.all():
            for final, array in zip(finals, state[fixed:], strict=True):
                final[(..., lanes) if batch else ...] = array
            if not is_active.any():
                break
            kept = np.flatnonzero(is_active)
            lanes, going, *state = (
                a.take(kept, -1) if a.shape[-1] > 1 else a for a in (lanes, going, *state)
            )
        carry = body(state[tested:])
        if rank and not going.all():
            # Under `vmap`, the condition has the leading axes of all that is carried.
            masks = (np.expand_dims(going, tuple(range(rank, len(s)))) for s in shapes[fixed:])
            carry = list(map(np.where, masks, carry, state[fixed:]))
        state[fixed:] = carry
    return [final.reshape(s + batch) for final, s in zip(finals, shapes[fixed:], strict=True)]


def fold(equation: Any, inner: Sequence[Inner], *operands: Host) -> list[Host]:
    """A reduction by a program, which takes all the remaining axes as its batch."""
    (combine,), axes, count = inner, equation.params["dimensions"], len(operands) // 2
    arrays = [np.moveaxis(array, axes, range(len(axes))) for array in operands[:count]]
    totals = list(operands[count:])
    for index in np.ndindex(arrays[0].shape[: len(axes)]):
        totals = combine([*totals, *(array[index] for array in arrays)])
    return totals
