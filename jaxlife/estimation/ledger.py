"""The state of a batch of climbs as one array, and the compiled Newton step that updates it.

The step depends on nothing but the number of parameters, so all models share a few executables.
"""

import functools
import itertools
import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._compiling import Executable, Workspace, compile_once
from jaxlife._runtime import Array
from jaxlife.estimation.newton import State, Task, advance
from jaxlife.estimation.objective import Evaluation
from jaxlife.numerics.fusion import SIMPLIFIER

_BLOCK = 32
_PAGE = 1024
_workspace = Workspace()
_VECTORS = ("theta", "gradient", "trial", "free", "limit")


@functools.cache
def _rows(size: int) -> list[tuple[slice, tuple[int, ...]]]:
    """Where each field of a State, a Task and an Evaluation lies, and its shape for one fit."""
    known: dict[str, tuple[int, ...]] = {"information": (size, size)} | dict.fromkeys(
        _VECTORS, (size,)
    )
    shapes = [known.get(field, ()) for kind in (State, Task, Evaluation) for field in kind._fields]
    edges = itertools.accumulate(map(math.prod, shapes), initial=0)
    return [(slice(*pair), s) for pair, s in zip(itertools.pairwise(edges), shapes, strict=True)]


_STATE, _TASK, _FOUND = slice(0, len(State._fields)), slice(len(State._fields), -4), slice(-4, None)


def _height(size: int, through: slice = _FOUND) -> int:
    return int(_rows(size)[through][-1][0].stop)


def _views(array: Array, size: int, part: slice) -> list[Array]:
    return [array[rows].reshape(*shape, array.shape[1]) for rows, shape in _rows(size)[part]]


def _leading(fields: Sequence[Array], size: int) -> list[Array]:
    return [field[(slice(size),) * (field.ndim - 1)] for field in fields]


def padded_size(size: int) -> int:
    """Even, with a held coordinate to spare if need be: that halves the executables."""
    return size + size % 2


class Ledger:
    """Fits are the columns of `array`. `state` and `task` are views of it."""

    def __init__(self, state: State, task: Task) -> None:
        self.size, count = state.theta.shape
        self.padded = padded_size(self.size)
        self._hold(np.zeros((_height(self.padded, _TASK), count)))
        for view, value in zip((*self.state, *self.task), (*state, *task), strict=True):
            view[...] = value

    def _hold(self, array: Array) -> None:
        self.array = array
        self.state = State(*_leading(_views(array, self.padded, _STATE), self.size))
        self.task = Task(*_leading(_views(array, self.padded, _TASK), self.size))

    def keep(self, index: Array) -> None:
        self._hold(self.array.take(index, 1))

    def advance(self, found: Evaluation) -> None:
        pages = [slice(start, start + _PAGE) for start in range(0, self.array.shape[1], _PAGE)]

        def arguments(call: int, slot: int) -> tuple[Array, Array]:
            page, columns = (
                _workspace.array(slot, _height(self.padded), _PAGE),
                self.array[:, pages[call]],
            )
            used = columns.shape[1]
            page[: len(columns), :used] = columns
            for view, field in zip(
                _leading(_views(page, self.padded, _FOUND), self.size), found, strict=True
            ):
                view[..., :used] = field[..., pages[call]]
            return page, np.uint32(-(-used // _BLOCK))

        for page, stepped in zip(
            pages, step_program(self.padded).stream(len(pages), arguments), strict=True
        ):
            columns = self.array[: len(stepped), page]
            columns[...] = stepped[:, : columns.shape[1]]


def _step_page(size: int, page: Array, blocks: Array) -> Array:
    def one_block(index: Array, stepped: Array) -> Array:
        block = jax.lax.dynamic_slice_in_dim(page, index * _BLOCK, _BLOCK, 1)
        state, task, found = (_views(block, size, part) for part in (_STATE, _TASK, _FOUND))
        fields = advance(State(*state), Task(*task), Evaluation(*found))
        rows = jnp.concatenate([field.reshape(-1, _BLOCK) for field in fields])
        return jax.lax.dynamic_update_slice_in_dim(stepped, rows, index * _BLOCK, 1)

    empty = jnp.zeros((_height(size, _STATE), _PAGE))
    return jax.lax.fori_loop(np.uint32(0), blocks, one_block, empty)


@compile_once
def step_program(size: int) -> Executable:
    return Executable(
        functools.partial(_step_page, size),
        np.zeros((_height(size), _PAGE)),
        np.uint32(0),
        skip=(SIMPLIFIER,),
    )
