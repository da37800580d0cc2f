"""Value, gradient and Hessian of a scalar function in one sparse forward pass.

`jax.hessian` carries dense tangents through every operation, and nested `jax.jvp` traces the
function once for each pair of arguments. Here the function is traced once. Each operation's own
first and second partials come from `jax.jvp`, and the chain rule is applied to just the entries
that are not zero. A `where` selects whole jets, so its unused branch cannot leak a NaN.
"""

import functools
import itertools
import weakref
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
from jax.extend import core

from jaxlife._core.arrays import Host, Operand, Traced, fresh

# Keys are (i,) for a first derivative and (i, j) with i >= j for a second.
Derivatives = dict[tuple[int, ...], Operand]
Stage = Callable[[list[Traced]], list[Traced]]


class Jet(NamedTuple):
    value: Traced
    derivatives: Derivatives


Rule = Callable[[list[Jet], Stage], list[Jet]]
# By the name of the function's call in a traced program. The function keeps its rule alive.
_RULES = weakref.WeakValueDictionary[str, Rule]()
_SERIAL = itertools.count()
_WITH_LOOPS = "_with_loops"


def lower_triangle(size: int) -> list[tuple[int, int]]:
    return [(i, j) for i in range(size) for j in range(i + 1)]


def second_order(
    function: Callable[..., Traced],
    variables: Sequence[Traced],
    constants: Sequence[Traced] = (),
    stage: Stage = list,
) -> list[Traced]:
    """The value of function(variables, *constants), its gradient and its Hessian's lower triangle.

    All arguments are scalars; use `vmap` for more. `stage` is handed each costly operation's
    value and partials, and may be used to keep the compiler from fusing across them.
    """
    size = len(variables)
    inputs = [Jet(value, {(i,): 1.0}) for i, value in enumerate(variables)]
    inputs += [Jet(value, {}) for value in constants]
    program = jax.make_jaxpr(function)(list(variables), *constants)
    (result,) = _call(program, inputs, stage, [True])
    keys = [*((i,) for i in range(size)), *lower_triangle(size)]
    entries = [result.value, *(result.derivatives.get(key, 0.0) for key in keys)]
    return [jnp.asarray(entry, result.value.dtype) for entry in entries]


def applied(function: Callable[..., Traced], operands: list[Jet], stage: Stage = list) -> Jet:
    """The jet of a function of scalars, from the jets of its arguments."""
    program = jax.make_jaxpr(function)(*(operand.value for operand in operands))
    return _call(program, operands, stage, [True])[0]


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


def _call(program: Any, inputs: list[Jet], stage: Stage, wanted: list[bool]) -> list[Jet]:
    jaxpr = program.jaxpr
    results = list(itertools.compress(jaxpr.outvars, wanted))
    equations, live = live_equations(jaxpr.eqns, results)
    if any(variable.aval.shape for equation in equations for variable in equation.outvars):
        return _chain(core.jaxpr_as_fun(program), inputs, stage)

    known: dict[Any, Jet] = dict(zip(jaxpr.invars, inputs, strict=True))
    known.update((v, Jet(c, {})) for v, c in zip(jaxpr.constvars, program.consts, strict=True))

    def read(atom: Any) -> Jet:
        if isinstance(atom, core.Literal):
            return Jet(jnp.asarray(atom.val, cast(Any, atom.aval).dtype), {})
        # Only a result that nobody wants can be missing.
        return known.get(atom, Jet(cast(Traced, None), {}))

    for equation in equations:
        operands = [read(atom) for atom in equation.invars]
        outputs = _apply(equation, operands, stage, [v in live for v in equation.outvars])
        known.update(zip(equation.outvars, outputs, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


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
        ((value, partials),) = _call(program, [Jet(rule[0], {}), *seeds], stage, [True])
        entries = [value, *(partials.get(key, 0.0) for key in keys)]
        return stage([s + rule[1] * entry for s, entry in zip(sums, entries, strict=True)]), None

    zero = jnp.zeros((), jnp.result_type(*values))
    total, *partials = jax.lax.scan(
        add_node, [zero] * (len(keys) + 1), (fresh(nodes), fresh(weights))
    )[0]
    return [Jet(total, _compose(dict(zip(keys, partials, strict=True)), operands))]


def live_equations(equations: Sequence[Any], results: list[Any]) -> tuple[list[Any], set[Any]]:
    live = {atom for atom in results if not isinstance(atom, core.Literal)}
    kept = []
    for equation in reversed(equations):
        if not live.isdisjoint(equation.outvars):
            kept.append(equation)
            live.update(atom for atom in equation.invars if not isinstance(atom, core.Literal))
    return kept[::-1], live


def _apply(equation: Any, operands: list[Jet], stage: Stage, wanted: list[bool]) -> list[Jet]:
    name = equation.primitive.name
    varying = sum(bool(operand.derivatives) for operand in operands)
    if name == "jit" and varying and (rule := _RULES.get(equation.params["name"])):
        return rule(operands, stage)
    if name == "jit" and (varying > 1 or equation.params["name"] == "_where"):
        return _call(equation.params["jaxpr"], operands, stage, wanted)

    def operation(*values: Traced) -> list[Traced]:
        parameters = equation.primitive.get_bind_params(equation.params)
        outputs = equation.primitive.bind(*values, **parameters)
        return list(outputs) if equation.primitive.multiple_results else [outputs]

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


def _chain(operation: Callable[..., list[Traced]], operands: list[Jet], stage: Stage) -> list[Jet]:
    """Any operation from scalars to scalars, by its own partial derivatives."""
    values = [operand.value for operand in operands]
    varying = [i for i, operand in enumerate(operands) if operand.derivatives]

    def along(i: int, function: Callable[..., Any]) -> Callable[..., Any]:
        return lambda *at: jax.jvp(
            lambda v: function(*at[:i], v, *at[i + 1 :]), (at[i],), (jnp.ones_like(at[i]),)
        )

    results = [] if varying else operation(*values)
    partials: dict[tuple[int, ...], list[Traced]] = {}
    for j, i in itertools.combinations_with_replacement(varying, 2):
        (results, partials[i,]), (_, partials[i, j]) = along(j, along(i, operation))(*values)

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
