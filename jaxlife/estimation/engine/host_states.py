"""The state of a batch of climbs as one array, and the compiled Newton step that updates it.

The step depends on nothing but the number of parameters, so all models share a few executables.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from jaxlife._core.arrays import Array, Host, namespace
from jaxlife._core.compiling import SIMPLIFIER, compile_once
from jaxlife._core.paging import InNumpy, Lanes, PagedProgram, Paging
from jaxlife._core.tally import Cost
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.engine.evaluation import Evaluation
from jaxlife.estimation.engine.newton import State, Task, advance, stacked

_BLOCK, _BLOCKS = 32, 10
# A compiled step is written out entry by entry, so its code grows as the cube of the parameters.
_MOST_IN_A_COMPILED_STEP = 8
# The cost of a step, in proportion to the size or its square.
_OPERATIONS, _CALLS, _ENTRIES = 30, 70, 150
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


def _leading(fields: Sequence[Host], size: int) -> list[Host]:
    return [field[(slice(size),) * (field.ndim - 1)] for field in fields]


def has_compiled_step(spec: Spec) -> bool:
    """If not, its climbs are stepped in NumPy, however many they are."""
    return len(spec.order) <= _MOST_IN_A_COMPILED_STEP


def padded_size(size: int) -> int:
    """Even, with a held coordinate to spare if need be: that halves the executables."""
    return size + size % 2


class HostStates:
    """Fits are the columns of `array`. `state` and `task` are views of it."""

    def __init__(self, state: State[Host], task: Task[Host]) -> None:
        self.size, count = state.theta.shape
        self.padded = padded_size(self.size)
        self._hold(np.zeros((_height(self.padded, _TASK), count)))
        for view, value in zip((*self.state, *self.task), (*state, *task), strict=True):
            view[...] = value

    def _hold(self, array: Host) -> None:
        self.array = array
        self.state = State(*_leading(_views(array, self.padded, _STATE), self.size))
        self.task = Task(*_leading(_views(array, self.padded, _TASK), self.size))

    def keep(self, index: Host) -> None:
        self._hold(self.array.take(index, 1))

    def advance(self, found: Evaluation[Host]) -> None:
        if self.size > _MOST_IN_A_COMPILED_STEP:
            stepped = stacked(cast(Any, advance)(self.state, self.task, found))
            for view, field in zip(self.state, stepped, strict=True):
                view[...] = field
            return

        def fill(lanes: slice, pages: list[Host]) -> None:
            (page,) = pages
            page[: len(self.array)] = self.array[:, lanes]
            views = _leading(_views(page, self.padded, _FOUND), self.size)
            for view, field in zip(views, found, strict=True):
                view[...] = field[..., lanes]

        table = step_program(self.padded)(self.array.shape[1], fill)
        self.array[: len(table)] = table


def _step_block(size: int, block: Any) -> Any:
    """Given a NumPy array, this takes the same step with whole matrices."""
    state, task, found = (_views(block, size, part) for part in (_STATE, _TASK, _FOUND))
    fields = stacked(advance(State(*state), Task(*task), Evaluation(*found)))
    return namespace(block).concatenate([field.reshape(-1, block.shape[1]) for field in fields])


@compile_once
def step_program(size: int) -> PagedProgram:
    inputs, output = (Lanes((_height(size),)),), Lanes((_height(size, _STATE),))
    function = functools.partial(_step_block, size)
    cost = Cost(_OPERATIONS * size**2, _CALLS * (size + 4), _ENTRIES * size**2)
    return PagedProgram(
        function,
        Paging(inputs, output, _BLOCK, _BLOCKS, has_loops=True),
        skip=(SIMPLIFIER,),
        in_numpy=lambda: InNumpy(function, cost),
    )
