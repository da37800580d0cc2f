"""A traced program as a flat list of NumPy calls, which runs on a whole batch at once."""

import functools
import math
import operator
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife._core.interpreter import control
from jaxlife._core.interpreter.arrays import OF_ARRAYS, common_batch, spread
from jaxlife._core.interpreter.elementwise import Operation, elementwise
from jaxlife._core.jaxprs import bound, walk
from jaxlife._core.runtime import float64
from jaxlife._core.tally import Cost

#: Whether the function that is being traced will be interpreted, and so needs no hints to XLA.
for_numpy = jax.make_user_context(False)
#: Arrays of a batch that has so many lanes stay in the processor's cache.
CACHED_ENTRIES = 12_800
# A loop of unknown length is taken to run so many times.
_TURNS = 10
# An operation that NumPy lacks is compiled for batches of this size.
_COMPILED_LANES = 1024
_IDENTITIES = ("copy", "copy_p", "stop_gradient", "optimization_barrier")
_CONTROL: dict[str, tuple[Callable[..., list[Host]], tuple[str, ...]]] = {
    "cond": (control.branch, ()),
    "while": (control.loop, ("cond_jaxpr", "body_jaxpr")),
    "scan": (control.scan, ("jaxpr",)),
    "reduce": (control.fold, ("jaxpr",)),
}
#: From an elementwise equation and its operation, the operation to use instead.
Adjust = Callable[[Any, Operation], Operation]


def numpy_program(function: Callable[..., Any], *examples: Any) -> Any:
    """The function's jaxpr, with any composite operation written out in plain ones."""
    with float64(), for_numpy(True):
        return jax.jit(function).trace(*examples).lojax.jaxpr


class _Step(NamedTuple):
    run: Operation
    operands: list[int]  # places in the list of values
    result: int
    cost: Cost


class Interpreter:
    """Arguments and results have the shapes that were traced, and then `axes` axes of a batch.

    Along those, any of them may have a length of 1. Constants are folded, and no operation is
    repeated. `adjust` does not reach into loops and branches.
    """

    def __init__(self, program: Any, axes: int = 0, adjust: Adjust | None = None) -> None:
        self.axes, self.adjust, self.avals = axes, adjust, program.in_avals
        #: False if JAX must compile some operation.
        self.is_complete = True
        self.values: list[Any] = [None] * len(self.avals)
        self.steps: list[_Step] = []
        self.seen: dict[Hashable, Any] = {}
        with quiet():
            results = walk(program, range(len(self.avals)), self._recorded, lift=self._constant)
        self._schedule(results)
        del self.steps, self.seen

    def __call__(self, *arguments: Any) -> list[Host]:
        """The leaves of the results, from those of the arguments."""
        arrays = [np.asarray(a, aval.dtype) for a, aval in zip(arguments, self.avals, strict=True)]
        with quiet():
            return self.run(arrays)

    def run(self, arguments: Sequence[Host]) -> list[Host]:
        values = [*arguments, *self.values]
        for operation, operands_in, result in self.plan:
            values[result] = operation(*operands_in(values))
        return [values[place] for place in self.results]

    def _place(self, value: Any = None) -> int:
        self.values.append(value)
        return len(self.values) - 1

    def _constant(self, value: Any) -> int:
        array = np.asarray(value)
        array = array.reshape(array.shape + (1,) * self.axes)
        if array.size != 1:
            return self._place(array)
        if (key := (array.dtype, array.shape, array.tobytes())) not in self.seen:
            self.seen[key] = self._place(array)
        place: int = self.seen[key]
        return place

    def _recorded(self, equation: Any, operands: list[int]) -> list[int]:
        if same := self._unchanged(equation, operands):
            return same
        key = equation.primitive, *operands, *equation.params.values()
        if key not in self.seen:
            self.seen[key] = self._new(equation, operands)
        results: list[int] = self.seen[key]
        return results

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
        cost = Cost(1, 1, math.prod(equation.outvars[0].aval.shape))
        operation = plain = elementwise(equation)
        if operation is None:
            operation, inner = self._operation(equation)
            cost = cost.plus(inner)
        if all(value is not None for value in known):
            found, pairs = operation(*known), equation.outvars
            each = zip(found if has_several else [found], pairs, strict=True)
            return [self._constant(np.reshape(a, v.aval.shape)) for a, v in each]
        if plain is not None:
            operation = self.adjust(equation, plain) if self.adjust else plain
            operands = list(map(self._as_scalar, operands, equation.invars))
        self.steps.append(_Step(operation, operands, whole := self._place(), cost))
        if not has_several:
            return [whole]
        parts = [self._place() for _ in equation.outvars]
        self.steps += [
            _Step(operator.itemgetter(i), [whole], p, Cost()) for i, p in enumerate(parts)
        ]
        return parts

    def _as_scalar(self, place: int, atom: Any) -> int:
        """NumPy is quicker with a constant that has no axes."""
        if self.values[place] is None or atom.aval.shape:
            return place
        return self._place(self.values[place].reshape(()))

    def _operation(self, equation: Any) -> tuple[Operation, Cost]:
        """For one that is not elementwise. The cost is that of any programs within it."""
        name, params, cost = equation.primitive.name, equation.params, Cost()
        if name in OF_ARRAYS:
            return functools.partial(OF_ARRAYS[name], equation, **params), cost
        if name not in _CONTROL:
            self.is_complete = False
            return functools.partial(_by_jax, equation), cost
        function, keys = _CONTROL[name]
        axes = self.axes + (name == "reduce") * len(equation.outvars[0].aval.shape)
        inner = [Interpreter(p, axes) for p in params.get("branches") or map(params.get, keys)]
        for each in inner:
            cost = cost.plus(each.cost, params.get("length", _TURNS if name == "while" else 1))
            self.is_complete &= each.is_complete
        return functools.partial(function, equation, [each.run for each in inner]), cost

    def _schedule(self, results: list[int]) -> None:
        """Drops steps that nobody reads. A result takes the place of one that is no longer needed,
        so that the arrays stay in the processor's cache."""
        home, spare, plan = dict(zip(results, results, strict=True)), list[int](), []
        self.cost, first = Cost(), len(self.avals)
        for step in reversed(self.steps):
            if step.result not in home:
                continue
            spare.append(target := home[step.result])
            for place in step.operands:
                if place not in home:
                    is_made = place >= first and self.values[place] is None
                    home[place] = spare.pop() if is_made and spare else place
            places = [home[place] for place in step.operands]
            chosen = places if len(places) > 1 else [slice(places[0], places[0] + 1)]
            plan.append((step.run, operator.itemgetter(*chosen), target))
            self.cost = self.cost.plus(step.cost)
        self.plan, self.results, self.values = plan[::-1], results, self.values[first:]


def _by_jax(equation: Any, *operands: Host) -> Any:
    atoms = equation.invars
    batch = common_batch(atoms, operands) if atoms else ()
    with float64():
        if (count := math.prod(batch)) == 1:
            arrays = [a.reshape(atom.aval.shape) for a, atom in zip(operands, atoms, strict=True)]
            results = [np.asarray(result) for result in bound(equation, arrays)]
        else:
            lanes = [
                spread(a, atom.aval.shape + batch).reshape(*atom.aval.shape, count)
                for a, atom in zip(operands, atoms, strict=True)
            ]
            of_page: Operation = jax.vmap(lambda *arrays: bound(equation, arrays), -1, -1)
            pages = np.resize(np.arange(count), (-(-count // _COMPILED_LANES), _COMPILED_LANES))
            found = [of_page(*(array[..., page] for array in lanes)) for page in pages]
            results = [np.concatenate(each, -1)[..., :count] for each in zip(*found, strict=True)]
    results = [
        r.reshape(v.aval.shape + batch) for r, v in zip(results, equation.outvars, strict=True)
    ]
    return results if equation.primitive.multiple_results else results[0]
