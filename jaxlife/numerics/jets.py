"""Value, gradient and Hessian of a scalar function in one sparse forward pass.

`jax.hessian` carries dense tangents through every operation, and nested `jax.jvp` traces the
function once for each pair of arguments. Here the function is traced once. Each operation's own
first and second partials come from `jax.jvp`, and the chain rule is applied to just the entries
that are not zero. A `where` selects whole jets, so its unused branch cannot leak a NaN.
"""

import dataclasses
import functools
import itertools
import math
import weakref
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.extend import core

from jaxlife._core.arrays import Host, Operand, Traced, fresh
from jaxlife._core.errors import InputError
from jaxlife._core.jaxprs import bound, live_equations, walk

# Keys are (i,) for a first derivative and (i, j) with i >= j for a second.
Derivatives = dict[tuple[int, ...], Operand]
Stage = Callable[[list[Traced]], list[Traced]]


class Jet(NamedTuple):
    value: Traced
    derivatives: Derivatives


Rule = Callable[[list[Jet], Stage], list[Jet]]
# By the name of the function's call in a traced program. The function keeps its rule alive.
_RULES = weakref.WeakValueDictionary[str, Rule]()
# XLA repeats a chain of cheap operations in each loop that reads it, which would make the code of
# a long formula grow as its square.
_LONGEST_CHAIN = 40
_SERIAL = itertools.count()
_WITH_LOOPS = "_with_loops"


def lower_triangle(size: int) -> list[tuple[int, int]]:
    return [(i, j) for i in range(size) for j in range(i + 1)]


def second_order(
    function: Callable[..., Traced],
    variables: Sequence[Traced],
    constants: Sequence[Traced] = (),
    stage: Stage = list,
    most_terms: float = math.inf,
) -> list[Traced]:
    """The value of function(variables, *constants), its gradient and its Hessian's lower triangle.

    All arguments are scalars; use `vmap` for more. `stage` is handed each costly operation's
    value and partials, and may be used to keep the compiler from fusing across them.
    """
    size = len(variables)
    inputs = [Jet(value, {(i,): 1.0}) for i, value in enumerate(variables)]
    inputs += [Jet(value, {}) for value in constants]
    program = jax.make_jaxpr(function)(list(variables), *constants)
    if (terms := _size(program, size)) > most_terms:
        raise InputError(
            f"This model is too large to fit. Its derivatives have {terms:,} terms for each "
            f"observation, and the limit is {most_terms:,}. Use fewer parts or parameters."
        )
    (result,) = _call(program, inputs, stage)
    keys = [*((i,) for i in range(size)), *lower_triangle(size)]
    entries = [result.value, *(result.derivatives.get(key, 0.0) for key in keys)]
    return [jnp.asarray(entry, result.value.dtype) for entry in entries]


def applied(function: Callable[..., Traced], operands: list[Jet], stage: Stage = list) -> Jet:
    """The jet of a function of scalars, from the jets of its arguments."""
    program = jax.make_jaxpr(function)(*(operand.value for operand in operands))
    return _call(program, operands, stage)[0]


def with_jet_rule(
    function: Callable[..., Any], rule: Rule, has_loops: bool = False
) -> Callable[..., Any]:
    """The function, whose jets `second_order` then takes from `rule`."""

    def named(*arguments: Traced) -> Any:
        return function(*arguments)

    named.__name__ = f"rule_{next(_SERIAL)}{_WITH_LOOPS if has_loops else ''}"
    _RULES[named.__name__] = named.__dict__["rule"] = rule
    return jax.jit(named)


def has_loops(equation: Any) -> bool:
    """Whether this step of a traced program is a call that is best run whole, and compiled."""
    return str(equation.params.get("name")).endswith(_WITH_LOOPS)


def _call(program: Any, inputs: list[Jet], stage: Stage) -> list[Jet]:
    if not _is_scalar(program):
        return _chain(core.jaxpr_as_fun(program), inputs, stage)
    # The operations that have led to each value since its jet was last staged.
    chains: dict[int, tuple[int, Jet]] = {}

    def apply(equation: Any, operands: list[Jet]) -> list[Jet]:
        jets = _apply(equation, operands, stage)
        length = 1 + max((chains.get(id(jet), (0,))[0] for jet in operands), default=0)
        if length > _LONGEST_CHAIN:
            return [_staged(jet, stage) for jet in jets]
        chains.update((id(jet), (length, jet)) for jet in jets if jet.derivatives)
        return jets

    return walk(program, inputs, apply, _is_whole, lambda constant: Jet(constant, {}))


def _size(program: Any, variables: int) -> int:
    """The entries of the jets of all its operations, if each had all that it could have."""
    sizes = []

    def counted(equation: Any, operands: list[set[int]]) -> list[set[int]]:
        varying = set[int]().union(*operands)
        sizes.append(math.comb(len(varying) + 2, 2))
        are_floats = (jnp.issubdtype(v.aval.dtype, jnp.floating) for v in equation.outvars)
        return [varying if is_float else set() for is_float in are_floats]

    given = [{i} if i < variables else set() for i in range(len(program.in_avals))]
    walk(program, given, counted, lift=lambda _: set())
    return sum(sizes)


def _staged(jet: Jet, stage: Stage) -> Jet:
    if not jet.derivatives:
        return jet
    keys = [key for key, entry in jet.derivatives.items() if not isinstance(entry, float)]
    value, *entries = stage([jet.value, *(jnp.asarray(jet.derivatives[key]) for key in keys)])
    return Jet(value, jet.derivatives | dict(zip(keys, entries, strict=True)))


def _is_scalar(program: Any) -> bool:
    equations = live_equations(program.jaxpr.eqns, program.jaxpr.outvars)[0]
    return not any(variable.aval.shape for equation in equations for variable in equation.outvars)


def _is_whole(equation: Any, operands: list[Jet]) -> bool:
    """A call with one varying argument has few partials of its own, and is differentiated whole."""
    if equation.primitive.name != "jit" or equation.params["name"] in _RULES:
        return True
    varying = sum(bool(operand.derivatives) for operand in operands)
    is_entered = varying > 1 or equation.params["name"] == "_where"
    return not (is_entered and _is_scalar(equation.params["jaxpr"]))


def node_sum(
    nodes: Host, weights: Host
) -> Callable[[Callable[..., Traced]], Callable[..., Traced]]:
    """Turn f(node, *arguments) into the quadrature rule's sum, as a function of the arguments.

    `second_order` knows such a sum, and differentiates it a node at a time in one short loop.
    """

    def decorate(integrand: Callable[..., Traced]) -> Callable[..., Traced]:
        def summed(*arguments: Traced) -> Traced:
            points, factors = (fresh(rule).astype(arguments[0].dtype) for rule in (nodes, weights))
            return (integrand(points, *(a[..., None] for a in arguments)) * factors).sum(-1)

        return with_jet_rule(summed, functools.partial(_summed, integrand, nodes, weights))

    return decorate


def _summed(
    integrand: Callable[..., Traced],
    nodes: Host,
    weights: Host,
    operands: list[Jet],
    stage: Stage,
) -> list[Jet]:
    values = [operand.value for operand in operands]
    seeds = [Jet(o.value, {(i,): 1.0} if o.derivatives else {}) for i, o in enumerate(operands)]
    program = jax.make_jaxpr(integrand)(nodes[0], *values)
    varying = [i for i, operand in enumerate(operands) if operand.derivatives]
    keys = [*((i,) for i in varying), *((i, j) for i in varying for j in varying if j <= i)]

    def add_node(sums: list[Traced], rule: Any) -> tuple[list[Traced], None]:
        ((value, partials),) = _call(program, [Jet(rule[0], {}), *seeds], stage)
        entries = [value, *(partials.get(key, 0.0) for key in keys)]
        return stage([s + rule[1] * entry for s, entry in zip(sums, entries, strict=True)]), None

    zero = jnp.zeros((), jnp.result_type(*values))
    total, *partials = jax.lax.scan(
        add_node, [zero] * (len(keys) + 1), (fresh(nodes), fresh(weights))
    )[0]
    return [Jet(total, _compose(dict(zip(keys, partials, strict=True)), operands))]


def _apply(equation: Any, operands: list[Jet], stage: Stage) -> list[Jet]:
    name = equation.primitive.name
    varying = any(operand.derivatives for operand in operands)
    if name == "jit" and varying and (rule := _RULES.get(equation.params["name"])):
        return rule(operands, stage)
    operation = _Operation(equation.primitive, tuple(equation.params.items()))
    values = [operand.value for operand in operands]
    differentiable = any(jnp.issubdtype(v.aval.dtype, jnp.floating) for v in equation.outvars)
    if not varying or not differentiable or name == "stop_gradient":
        return [Jet(value, {}) for value in operation(*values)]
    if name == "select_n":
        keys = dict.fromkeys(key for case in operands[1:] for key in case.derivatives)
        (value,) = operation(*values)

        def select(key: tuple[int, ...]) -> Traced:
            cases = (case.derivatives.get(key, 0.0) for case in operands[1:])
            return operation(values[0], *(jnp.asarray(case, value.dtype) for case in cases))[0]

        return [Jet(value, {key: select(key) for key in keys})]
    if name in _POLYNOMIAL_PARTIALS:
        return [Jet(operation(*values)[0], _compose(_POLYNOMIAL_PARTIALS[name](*values), operands))]
    return _chain(operation, operands, stage)


# The commonest operations are spared the cost of tracing their derivatives.
_POLYNOMIAL_PARTIALS: dict[str, Callable[..., Derivatives]] = {
    "add": lambda a, b: {(0,): 1.0, (1,): 1.0},
    "sub": lambda a, b: {(0,): 1.0, (1,): -1.0},
    "neg": lambda a: {(0,): -1.0},
    "mul": lambda a, b: {(0,): b, (1,): a, (1, 0): 1.0},
    "convert_element_type": lambda a: {(0,): 1.0},
}


def _partials(
    operation: Callable[..., list[Traced]], varying: tuple[int, ...], *values: Traced
) -> Any:
    """The results of an operation, and their first and second partials by some of its arguments."""

    def along(i: int, function: Callable[..., Any]) -> Callable[..., Any]:
        return lambda *at: jax.jvp(
            lambda v: function(*at[:i], v, *at[i + 1 :]), (at[i],), (jnp.ones_like(at[i]),)
        )

    results = [] if varying else operation(*values)
    partials: dict[tuple[int, ...], list[Traced]] = {}
    for j, i in itertools.combinations_with_replacement(varying, 2):
        (results, partials[i,]), (_, partials[i, j]) = along(j, along(i, operation))(*values)
    return results, partials


@dataclasses.dataclass(frozen=True)
class _Operation:
    """An equation without its variables."""

    primitive: Any
    settings: tuple[tuple[str, Any], ...]

    @property
    def params(self) -> dict[str, Any]:
        return dict(self.settings)

    def __call__(self, *values: Traced) -> list[Traced]:
        return bound(self, values)


@functools.lru_cache(maxsize=256)
def _traced_once(operation: _Operation, varying: tuple[int, ...]) -> Callable[..., Any]:
    """Differentiating twice is most of the cost of tracing a formula, and operations recur."""
    return jax.jit(functools.partial(_partials, operation, varying))


def _chain(operation: Callable[..., list[Traced]], operands: list[Jet], stage: Stage) -> list[Jet]:
    """Any operation from scalars to scalars, by its own partial derivatives."""
    values = [operand.value for operand in operands]
    varying = tuple(i for i, operand in enumerate(operands) if operand.derivatives)
    if isinstance(operation, _Operation):
        results, partials = _traced_once(operation, varying)(*values)
    else:
        results, partials = _partials(operation, varying, *values)

    jets = []
    for index, result in enumerate(results):
        if not jnp.issubdtype(result.dtype, jnp.floating):
            jets.append(Jet(result, {}))
            continue
        value, *staged = stage([result, *(partial[index] for partial in partials.values())])
        jets.append(Jet(value, _compose(dict(zip(partials, staged, strict=True)), operands)))
    return jets


def _compose(partials: Derivatives, operands: list[Jet]) -> Derivatives:
    """The chain rule to second order."""
    terms: dict[tuple[int, ...], list[tuple[Operand, Operand]]] = {}
    for key, partial in partials.items():
        if len(key) == 1:
            for target, derivative in operands[key[0]].derivatives.items():
                terms.setdefault(target, []).append((partial, derivative))
            continue
        for a, b in dict.fromkeys([key, key[::-1]]):
            right = _gradient(operands[b])
            for i, left in _gradient(operands[a]):
                lower = [(j, entry) for j, entry in right if j <= i]
                if not lower:
                    continue
                scaled = _times(partial, left)
                for j, entry in lower:
                    terms.setdefault((i, j), []).append((scaled, entry))
    return {key: _sum_of_products(products) for key, products in terms.items()}


def _gradient(jet: Jet) -> list[tuple[int, Operand]]:
    return [(key[0], entry) for key, entry in jet.derivatives.items() if len(key) == 1]


def _is(number: Operand, constant: float) -> bool:
    return isinstance(number, float) and number == constant


def _times(a: Operand, b: Operand) -> Operand:
    if isinstance(a, float) and isinstance(b, float):
        return a * b
    for factor, other in ((a, b), (b, a)):
        if _is(factor, 1):
            return other
        if _is(factor, -1):
            return jax.lax.neg(other)
    return jax.lax.mul(a, b)


def _sum_of_products(products: Iterable[tuple[Operand, Operand]]) -> Operand:
    def add(total: Operand, product: tuple[Operand, Operand]) -> Operand:
        term = _times(*product)
        both_plain = isinstance(total, float) and isinstance(term, float)
        return total + term if both_plain else jax.lax.add(total, term)

    first, *rest = products
    return functools.reduce(add, rest, _times(*first))
