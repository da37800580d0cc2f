"""A traced program as a flat list of NumPy calls, which runs on a whole batch at once."""

import functools
import math
import operator
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife._core.interpreter.elementwise import Operation, elementwise
from jaxlife._core.interpreter.operations import (
    inner_programs,
    is_known,
    operation_of,
    portable,
)
from jaxlife._core.jaxprs import walk
from jaxlife._core.tally import Cost

#: Arrays of a batch that has so many lanes stay in the processor's cache.
CACHED_ENTRIES = 6400
# A loop of unknown length is taken to run so many times.
_TURNS = 10
_IDENTITIES = ("copy", "stop_gradient", "optimization_barrier")


class _Step(NamedTuple):
    equation: Any  # or a whole number, to pick that one from a list of results
    inner: list["Interpreter"]
    operands: list[int]  # places in the list of values
    result: int

    @property
    def operation(self) -> Operation:
        if isinstance(self.equation, int):
            return operator.itemgetter(self.equation)
        return operation_of(self.equation, [each.run for each in self.inner])

    @property
    def cost(self) -> Cost:
        if isinstance(equation := self.equation, int):
            return Cost()
        cost = Cost(1, 1, math.prod(equation.outvars[0].aval.shape))
        turns = equation.params.get("length", _TURNS if equation.primitive.name == "while" else 1)
        return functools.reduce(lambda total, each: total.plus(each.cost, turns), self.inner, cost)


class Interpreter:
    """Arguments and results have the shapes that were traced, and then `axes` axes of a batch.

    Along those, any of them may have a length of 1. It can be pickled if it `is_complete`.
    """

    def __init__(self, program: Any, axes: int = 0) -> None:
        self.dtypes = [aval.dtype for aval in program.in_avals]
        record = _Record(len(self.dtypes), axes)
        with quiet():
            self.results = walk(program, range(len(self.dtypes)), record, lift=record.constant)
        self.steps, self.values = record.scheduled(self.results), record.values[len(self.dtypes) :]
        self.cost = functools.reduce(Cost.plus, (step.cost for step in self.steps), Cost())
        #: False if JAX must compile some operation.
        self.is_complete: bool = all(
            isinstance(equation, int) or (is_known(equation) and all(i.is_complete for i in inner))
            for equation, inner, *_ in self.steps
        )
        self.plan = self._planned()

    def __call__(self, *arguments: Any) -> list[Host]:
        """The leaves of the results, from those of the arguments."""
        with quiet():
            return self.run(
                [np.asarray(*pair) for pair in zip(arguments, self.dtypes, strict=True)]
            )

    def run(self, arguments: Sequence[Host]) -> list[Host]:
        values = [*arguments, *self.values]
        for operation, operands_in, result in self.plan:
            values[result] = operation(*operands_in(values))
        return [values[place] for place in self.results]

    def adjusted(self, adjust: Callable[[Any, Operation], Operation]) -> "Interpreter":
        """With adjust(equation, operation) for each operation outside its loops and branches."""
        other = object.__new__(Interpreter)
        vars(other).update(vars(self))
        other.plan = [
            entry if isinstance(equation, int) else (adjust(equation, entry[0]), *entry[1:])
            for entry, (equation, *_) in zip(self.plan, self.steps, strict=True)
        ]
        return other

    def _planned(self) -> list[tuple[Operation, Operation, int]]:
        def getter(first: int, *rest: int) -> Operation:
            return operator.itemgetter(*((first, *rest) if rest else [slice(first, first + 1)]))

        return [(step.operation, getter(*step.operands), step.result) for step in self.steps]

    def __getstate__(self) -> dict[str, Any]:
        steps = [
            step if isinstance(step.equation, int) else _Step(portable(step.equation), *step[1:])
            for step in self.steps
        ]
        return vars(self) | {"steps": steps, "plan": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.plan = self._planned()


class _Record:
    """Takes down the steps of a walk. Constants are folded, and no operation is repeated."""

    def __init__(self, arguments: int, axes: int) -> None:
        self.arguments, self.axes = arguments, axes
        self.values: list[Any] = [None] * arguments  # those that are constant
        self.steps: list[_Step] = []
        self.places: dict[Hashable, int] = {}
        self.seen: dict[Hashable, list[int]] = {}

    def __call__(self, equation: Any, operands: list[int]) -> list[int]:
        if same := self._unchanged(equation, operands):
            return same
        key = equation.primitive, *operands, *equation.params.values()
        if key not in self.seen:
            self.seen[key] = self._new(equation, operands)
        return self.seen[key]

    def constant(self, value: Any, axes: int | None = None) -> int:
        array = np.asarray(value)
        array = array.reshape(array.shape + (1,) * (self.axes if axes is None else axes))
        if array.size != 1:
            return self._place(array)
        if (key := (array.dtype, array.shape, array.tobytes())) not in self.places:
            self.places[key] = self._place(array)
        return self.places[key]

    def _place(self, value: Any = None) -> int:
        self.values.append(value)
        return len(self.values) - 1

    def _unchanged(self, equation: Any, operands: list[int]) -> list[int] | None:
        """The operands that are the results, if there is nothing to compute."""
        name, result = equation.primitive.name, equation.outvars[0].aval
        if name in _IDENTITIES:
            return operands
        if name == "convert_element_type" and result.dtype == equation.invars[0].aval.dtype:
            return operands
        if name == "select_n" and len(set(operands[1:])) == 1:
            return operands[1:2]
        if name == "mul":
            for own, other in ((0, 1), (1, 0)):
                factor = self.values[operands[other]]
                is_one = factor is not None and factor.size == 1 and factor.item() == 1
                if is_one and equation.invars[own].aval.shape == result.shape:
                    return [operands[own]]
        return None

    def _new(self, equation: Any, operands: list[int]) -> list[int]:
        known, has_several = [self.values[i] for i in operands], equation.primitive.multiple_results
        inner = [Interpreter(*pair) for pair in inner_programs(equation, self.axes)]
        if all(value is not None for value in known):
            found = _Step(equation, inner, operands, 0).operation(*known)
            each = zip(found if has_several else [found], equation.outvars, strict=True)
            return [self.constant(np.reshape(array, v.aval.shape)) for array, v in each]
        if elementwise(equation):
            # NumPy is quicker with a constant that has no axes.
            operands = [
                place if value is None or atom.aval.shape else self.constant(value.reshape(()), 0)
                for place, value, atom in zip(operands, known, equation.invars, strict=True)
            ]
        self.steps.append(_Step(equation, inner, operands, whole := self._place()))
        if not has_several:
            return [whole]
        parts = [self._place() for _ in equation.outvars]
        self.steps += [_Step(index, [], [whole], place) for index, place in enumerate(parts)]
        return parts

    def scheduled(self, results: list[int]) -> list[_Step]:
        """The steps that are needed. Each result displaces a spent one, to stay in the cache."""
        home, spare, steps = dict(zip(results, results, strict=True)), list[int](), []
        for equation, inner, operands, result in reversed(self.steps):
            if result not in home:
                continue
            spare.append(home[result])
            for place in operands:
                if place not in home:
                    is_made = place >= self.arguments and self.values[place] is None
                    home[place] = spare.pop() if is_made and spare else place
            steps.append(_Step(equation, inner, [home[place] for place in operands], home[result]))
        return steps[::-1]
