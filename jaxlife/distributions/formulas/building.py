"""Making a model of a user's text or function."""

import dataclasses
import math
import numbers
import uuid
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Numbers, Traced
from jaxlife._core.errors import ImproperError, InputError, suggestion
from jaxlife._core.runtime import float64
from jaxlife.distributions.algebra.asymptotics import End
from jaxlife.distributions.algebra.constants import evaluated
from jaxlife.distributions.algebra.nodes import ZERO, Node, constant, parameter, reachable
from jaxlife.distributions.combinators.composition import definitions_of, merged_slots
from jaxlife.distributions.formulas.clauses import Clauses
from jaxlife.distributions.formulas.integration import RATES
from jaxlife.distributions.formulas.opaque import Opaque
from jaxlife.distributions.formulas.probing import fault_at, log_density_probe
from jaxlife.distributions.formulas.roles import default_slot, with_steepness, with_units
from jaxlife.distributions.formulas.tracing import NotAnExpression, expression_of, traced_program
from jaxlife.distributions.formulas.translation import Translation
from jaxlife.distributions.formulas.typed import (
    GENERIC_POINTS,
    MAX_OPERATIONS,
    Typed,
    clamped_in,
    time_on,
)
from jaxlife.distributions.parameters import Parameter, Slot, slots_of
from jaxlife.distributions.spec import About, Definition, Spec

_EXACT = 1e-9
_OPPOSITE = {"cdf": "sf", "sf": "cdf", "logcdf": "logsf", "logsf": "logcdf"}


def from_text(clauses: Clauses, parts: Sequence[Spec]) -> Spec:
    """`parts` are the models that its clauses name."""
    text = clauses.scanner.text
    try:
        found = Translation(clauses, parts)
        slots, order = merged_slots(parts, list(map(default_slot, found.names, found.domains)))
        if not order:
            raise InputError("A model needs at least one parameter.")
        children, inherits = (
            tuple(part.family for part in parts),
            len(parts) == 1 and not found.uses_x,
        )
        family = Typed(
            clauses.kind,
            found.formula,
            found.lower,
            found.upper,
            children,
            tuple(found.domains),
            inherits,
        )
        _refuse_improper(family, slots)
    except RecursionError:
        raise InputError(
            f"The formula is too intricate: its stable form may have {MAX_OPERATIONS} operations, "
            "with sums and products up to about a hundred deep."
        ) from None
    own = range(len(slots) - len(found.names), len(slots))
    scalable = all(part.has_scale for part in parts)
    if found.uses_x:
        scaled = with_units(family, slots, own) if scalable else None
        slots, scalable = scaled or slots, scaled is not None
    slots = with_steepness(found.formula, slots, own)
    family = dataclasses.replace(family, own=tuple(slots[index].domain for index in own))
    return Spec(
        family,
        slots,
        order,
        f"[{text}]",
        scalable=scalable,
        about=About(text),
        definitions=definitions_of(parts),
    )


def _refuse_improper(family: Typed, slots: Sequence[Slot]) -> None:
    points = [
        [
            value if slot.fixed is None else slot.fixed
            for slot, value in zip(slots, point, strict=True)
        ]
        for point in family.generic_values[:GENERIC_POINTS]
    ]
    faults = [_fault_of_limits(family)]
    for point in () if faults[0] else points:
        if (fault := fault_at(family, point)) is None:
            return
        faults.append(fault)
    fault = faults[0] or faults[1]
    at = ", ".join(
        f"{s.name}={v:.3g}" for s, v in zip(slots, points[0], strict=True) if s.fixed is None
    )
    hint = "Check the formula, the domains of its parameters and its support."
    if "from 1 to 0" in str(fault) and family.kind in _OPPOSITE:
        raise ImproperError(
            f"This {family.kind} runs the wrong way: as a cdf it would fall from 1 to 0. "
            f"Did you mean {_OPPOSITE[family.kind]} = ...?"
        )
    if "goes from 0 to 0," in str(fault):
        hint = "If it is a density, write pdf = ..."
    elif "goes from" in str(fault) and "to 1," in str(fault) and family.has_plain_support:
        hint = "If x can be negative, add a clause such as x real, or x > m."
    elif "goes from 0 to 0." in str(fault) or "never fail" in str(fault):
        hint += " If some units never fail, put the model of the others inside cure(...)."
    raise ImproperError(f"This is not a distribution: at {at}, its {fault}. {hint}")


def _fault_of_limits(family: Typed) -> str | None:
    """A cdf may pass 0 or 1 at a point that a parameter sets. It may not fall short of them."""
    if family.kind in RATES:
        return None
    points, reached = family.generic_values[:GENERIC_POINTS], [0.0, 1.0]
    for index, side in enumerate((-1, 1)):
        end = End(side, points)
        # Past the zero of a bracket under a root, the formula stays where it was then.
        brackets = [part for node in reachable(family.formula) for part in clamped_in(node)]
        if (
            any(end.sign(part) < 0 for part in brackets)
            or (limit := end.limit(family.raw_tails[0])) is None
        ):
            continue
        values = np.array([evaluated(limit, point) for point in points])
        if limit.number is not None or ((values >= 0) & (values <= 1)).all():
            reached[index] = values[0]
    first, last = reached
    if abs(first) + abs(last - 1) < _EXACT:
        return None
    return f"cdf goes from {first:.6g} to {last:.6g}, not from 0 to 1"


def from_function(
    name: str,
    kind: str,
    function: Callable[..., Numbers],
    parameters: Sequence[str | Parameter],
    support: Any,
) -> Definition:
    declared = slots_of([p if isinstance(p, Parameter) else Parameter(p) for p in parameters])
    undeclared = [index for index, p in enumerate(parameters) if not isinstance(p, Parameter)]
    slots = tuple(
        default_slot(s.name, s.domain) if i in undeclared else s for i, s in enumerate(declared)
    )
    domains = tuple(slot.domain for slot in slots)
    nodes = [parameter(index, domain.ends) for index, domain in enumerate(domains)]
    lower, upper = _support_of(support, dict(zip((s.name for s in slots), nodes, strict=True)))
    subject = f"The {kind} of {name}"
    program = traced_program(function, len(slots), subject)
    family: Typed | Opaque
    try:
        formula = expression_of(program, [time_on(lower, upper), *nodes])
        if not formula.varies and kind not in RATES:
            raise NotAnExpression
        family = Typed(kind, formula, lower, upper, (), domains)
        log_density_probe(family)
    except (NotAnExpression, RecursionError):
        formula, family = ZERO, Opaque(uuid.uuid4().hex, kind, function, lower, upper, domains)
        _refuse_without_derivatives(family, subject)
    has_units = any(slot.unit for slot in slots)
    scaled = with_units(family, slots, [] if has_units else range(len(slots)))
    if has_units and scaled is None:
        raise InputError(f"With the units declared, {name} does not follow a change of unit.")
    slots = with_steepness(formula, scaled or slots, undeclared)
    family = dataclasses.replace(family, own=tuple(slot.domain for slot in slots))
    return Definition(
        name, parts=(family, slots, scaled is not None, About(f"Defined by its {kind}"))
    )


def _refuse_without_derivatives(family: Opaque, subject: str) -> None:
    def log_density(theta: Traced) -> Traced:
        return family.at_coordinates(theta).tails(jnp.zeros(())).logpdf

    try:
        with float64():
            jax.eval_shape(jax.jacfwd(jax.jacfwd(log_density)), np.zeros(len(family.domains)))
    except (NotImplementedError, TypeError, ValueError) as error:
        cause = str(error).splitlines()[0].rstrip(".")
        raise InputError(
            f"{subject} uses something that JAX cannot differentiate three times: {cause}."
        ) from error


def _support_of(given: Any, parameters: Mapping[str, Node]) -> tuple[Node, Node]:
    def end(value: Any) -> Node:
        if isinstance(value, str) and value in parameters:
            return parameters[value]
        if not isinstance(value, numbers.Real) or math.isnan(value):
            hint = suggestion(value, parameters) if isinstance(value, str) else ""
            raise InputError(
                f"An end of the support is a number or a parameter's name; got {value!r}.{hint}"
            )
        return constant(float(value))

    if given is not None and (not isinstance(given, tuple | list) or len(given) != 2):
        raise InputError(f'support must be a pair such as (0, 1) or ("m", inf); got {given!r}.')
    lower, upper = map(end, given or (0.0, math.inf))
    if lower == upper or lower.range[0] >= upper.range[1]:
        raise InputError(f"The support {given!r} is empty.")
    return lower, upper
