"""JAX's operations that move, index or reduce the entries of arrays, in NumPy.

An operand has the axes that were traced, and then those of a batch, along which it may broadcast.
Each function here takes the equation, the operands, and the equation's parameters by name.
"""

import functools
import string
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax import lax

from jaxlife._core.arrays import Host


def _rank(atom: Any) -> int:
    return len(atom.aval.shape)


def spread(array: Host, shape: Sequence[int]) -> Host:
    """Spares NumPy's cost where nothing needs broadcasting."""
    return array if array.shape == shape else np.broadcast_to(array, shape)


def common_batch(atoms: Sequence[Any], operands: Sequence[Host]) -> tuple[int, ...]:
    shapes = {array.shape[_rank(atom) :] for atom, array in zip(atoms, operands, strict=True)}
    return shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)


def _alike(equation: Any, operands: Sequence[Host]) -> list[Host]:
    batch, pairs = (
        common_batch(equation.invars, operands),
        zip(equation.invars, operands, strict=True),
    )
    return [spread(array, atom.aval.shape + batch) for atom, array in pairs]


def _reshaped(equation: Any, array: Host, dimensions: Any = None, **_: Any) -> Host:
    rank = _rank(equation.invars[0])
    if dimensions and equation.primitive.name == "reshape":
        array = _transposed(equation, array, dimensions)
    return array.reshape(equation.outvars[0].aval.shape + array.shape[rank:])


def _transposed(equation: Any, array: Host, permutation: Sequence[int]) -> Host:
    return array.transpose(*permutation, *range(len(permutation), array.ndim))


def _broadcast(equation: Any, array: Host, shape: Any, broadcast_dimensions: Any, **_: Any) -> Host:
    sizes, batch = [1] * len(shape), array.shape[len(broadcast_dimensions) :]
    for axis, size in zip(broadcast_dimensions, array.shape, strict=False):
        sizes[axis] = size
    return spread(array.reshape((*sizes, *batch)), (*shape, *batch))


def _sliced(_: Any, array: Host, start_indices: Any, limit_indices: Any, strides: Any) -> Host:
    return array[tuple(map(slice, start_indices, limit_indices, strides or [1] * array.ndim))]


def _padded(equation: Any, array: Host, filler: Host, padding_config: Any) -> Host:
    shape, batch = equation.outvars[0].aval.shape, common_batch(equation.invars, [array, filler])
    padded = np.broadcast_to(filler, shape + batch).copy()
    for axis, (low, _, interior) in enumerate(padding_config):
        # A negative margin cuts entries off.
        places = low + (interior + 1) * np.arange(array.shape[axis])
        array = array.compress((places >= 0) & (places < shape[axis]), axis)
    steps = [(low, interior + 1) for low, _, interior in padding_config]
    firsts = [low if low >= 0 else low % step for low, step in steps]
    each = zip(firsts, steps, array.shape, strict=False)
    padded[tuple(slice(first, first + step * size, step) for first, (_, step), size in each)] = (
        array
    )
    return padded


def _along(axis: int, size: int, rank: int) -> Host:
    return np.arange(size).reshape(size, *[1] * (rank - axis - 1))


def _windows(
    array: Host, starts: Host, numbers: lax.GatherDimensionNumbers, sizes: Sequence[int]
) -> tuple[tuple[Host, ...], Any]:
    """The index of a gather, and which of its windows needed no moving to lie within the array."""
    batch, rank = array.ndim - len(sizes), starts.ndim - 1 + len(numbers.offset_dims)
    vectors = np.moveaxis(starts, -1 - batch, 0).astype(np.int64)
    begins = dict(zip(numbers.start_index_map, vectors, strict=True))
    others = [axis for axis in range(rank) if axis not in numbers.offset_dims]
    paired = dict(
        zip(numbers.operand_batching_dims, numbers.start_indices_batching_dims, strict=True)
    )
    offsets, index, is_inside = iter(numbers.offset_dims), [], np.True_
    for axis, size in enumerate(sizes):
        at: Any = 0
        if axis in begins:
            begin = np.expand_dims(begins[axis], numbers.offset_dims)
            at = np.minimum(np.maximum(begin, 0), array.shape[axis] - size)
            is_inside = is_inside & (at == begin)
        if axis in paired:
            at = _along(others[paired[axis]], array.shape[axis], rank)
        elif axis not in numbers.collapsed_slice_dims:
            at = at + _along(next(offsets), size, rank)
        index.append(at)
    own = (_along(axis, size, batch) for axis, size in enumerate(array.shape[len(sizes) :]))
    return (*index, *own), is_inside


def _gathered(
    equation: Any, array: Host, starts: Host, dimension_numbers: Any, slice_sizes: Any, **p: Any
) -> Host:
    index, is_inside = _windows(array, starts, dimension_numbers, slice_sizes)
    found = array[index]
    if p["mode"] == lax.GatherScatterMode.FILL_OR_DROP:
        found = np.where(is_inside, found, np.array(p["fill_value"], array.dtype))
    batch = common_batch(equation.invars, [array, starts])
    return spread(found, equation.outvars[0].aval.shape + batch)


def _scattered(equation: Any, *operands: Host, dimension_numbers: Any, mode: Any, **_: Any) -> Host:
    array, starts, updates = _alike(equation, operands)
    numbers = lax.GatherDimensionNumbers(*dimension_numbers)
    single = *numbers.collapsed_slice_dims, *numbers.operand_batching_dims
    lengths = (updates.shape[axis] for axis in numbers.offset_dims)
    sizes = [1 if axis in single else next(lengths) for axis in range(_rank(equation.invars[0]))]
    index, is_inside = _windows(array, starts, numbers, sizes)
    if mode != lax.GatherScatterMode.CLIP and not is_inside.all():
        is_inside, updates, *parts = np.broadcast_arrays(is_inside, updates, *index)
        index, updates = tuple(part[is_inside] for part in parts), updates[is_inside]
    array = array.copy()
    if equation.primitive.name == "scatter":
        array[index] = updates
    else:
        np.add.at(array, index, updates)
    return array


def _box(array: Host, starts: Sequence[Host], sizes: Sequence[int]) -> tuple[Any, ...]:
    """The index of a dynamic slice."""
    rooms = [length - size for length, size in zip(array.shape, sizes, strict=False)]
    if all(start.size == 1 for start in starts):
        firsts = [min(max(s.item(), 0), room) for s, room in zip(starts, rooms, strict=True)]
        return tuple(slice(first, first + size) for first, size in zip(firsts, sizes, strict=True))
    begins = [np.clip(s.astype(np.int64), 0, room) for s, room in zip(starts, rooms, strict=True)]
    spans = [_along(i, n, array.ndim) for i, n in enumerate((*sizes, *array.shape[len(sizes) :]))]
    return *map(np.add, begins, spans), *spans[len(sizes) :]


def _updated(equation: Any, array: Host, update: Host, *starts: Host) -> Host:
    shape, sizes = (atom.aval.shape for atom in equation.invars[:2])
    array = spread(array, shape + common_batch(equation.invars, [array, update, *starts])).copy()
    array[_box(array, starts, sizes)] = update
    return array


def _sorted(equation: Any, *operands: Host, dimension: int, num_keys: int, **_: Any) -> list[Host]:
    arrays = _alike(equation, operands)
    order = np.lexsort(arrays[:num_keys][::-1], dimension)
    return [np.take_along_axis(array, order, dimension) for array in arrays]


def _product(equation: Any, a: Host, b: Host, dimension_numbers: Any, **_: Any) -> Host:
    (summed, summed_b), (shared, shared_b) = dimension_numbers
    left = string.ascii_lowercase[: _rank(equation.invars[0])]
    same = dict(zip((*summed_b, *shared_b), (*summed, *shared), strict=True))
    rank = _rank(equation.invars[1])
    right = "".join(left[same[i]] if i in same else string.ascii_uppercase[i] for i in range(rank))
    kept = [*(left[i] for i in shared), *(c for c in left + right if (c in left) != (c in right))]
    found: Host = np.einsum(f"{left}...,{right}...->{''.join(kept)}...", a, b)
    return found.astype(equation.outvars[0].aval.dtype)


def _reduced(ufunc: np.ufunc, equation: Any, array: Host, axes: Any, **_: Any) -> Any:
    return ufunc.reduce(array, axes, array.dtype)


def _accumulated(ufunc: np.ufunc, equation: Any, array: Host, axis: int, reverse: bool) -> Host:
    turned = (axis,) * reverse
    return np.flip(ufunc.accumulate(np.flip(array, turned), axis, array.dtype), turned)


def _position(best: Callable[..., Any], _: Any, array: Host, axes: Any, index_dtype: Any) -> Any:
    return best(array, axes[0]).astype(index_dtype)


def _counting(_: Any, dtype: Any, shape: Any, dimension: int, **__: Any) -> Host:
    return np.broadcast_to(_along(dimension, shape[dimension], len(shape)).astype(dtype), shape)


_FOLDS: dict[str, np.ufunc] = {
    "sum": np.add,
    "prod": np.multiply,
    "max": np.maximum,
    "min": np.minimum,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "logsumexp": np.logaddexp,
}
#: These serve arrays of any objects that can be added.
REARRANGING: dict[str, Callable[..., Any]] = {
    "broadcast_in_dim": _broadcast,
    "reshape": _reshaped,
    "squeeze": _reshaped,
    "transpose": _transposed,
    "slice": _sliced,
    "concatenate": lambda e, *arrays, dimension: np.concatenate(_alike(e, arrays), dimension),
    "stack": lambda e, *arrays, axis: np.stack(_alike(e, arrays), axis),
    "reduce_sum": functools.partial(_reduced, np.add),
}
OF_ARRAYS: dict[str, Callable[..., Any]] = {
    **REARRANGING,
    **{f"reduce_{name}": functools.partial(_reduced, fold) for name, fold in _FOLDS.items()},
    **{f"cum{name}": functools.partial(_accumulated, fold) for name, fold in _FOLDS.items()},
    "argmax": functools.partial(_position, np.argmax),
    "argmin": functools.partial(_position, np.argmin),
    "unstack": lambda _, array, axis: list(np.moveaxis(array, axis, 0)),
    "split": lambda _, array, sizes, axis: np.split(array, np.cumsum(sizes[:-1], dtype=int), axis),
    "tile": lambda _, array, reps: np.tile(array, (*reps, *[1] * (array.ndim - len(reps)))),
    "rev": lambda _, array, dimensions: np.flip(array, dimensions),
    "pad": _padded,
    "iota": _counting,
    "empty": lambda _, shape, dtype, **__: np.zeros(shape, dtype),
    "gather": _gathered,
    "scatter": _scattered,
    "scatter-add": _scattered,
    "dynamic_slice": lambda _, array, *starts, slice_sizes: array[_box(array, starts, slice_sizes)],
    "dynamic_update_slice": _updated,
    "sort": _sorted,
    "dot_general": _product,
}
