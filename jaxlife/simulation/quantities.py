"""Quantities derived from a fitted distribution, such as ppf(0.1)."""

import dataclasses
import re
from collections.abc import Mapping, Sequence

from jaxlife._core.arrays import Numbers
from jaxlife._core.errors import InputError, suggestion
from jaxlife.distributions.public.model import Distribution
from jaxlife.inference.limits.functions import Function

_NO_ARGUMENT = "mean variance std cv skewness kurtosis median mode entropy"
_ONE_ARGUMENT = (
    "ppf isf cdf sf pdf hazard cumulative_hazard mean_residual_life restricted_mean moment"
)
_ARGUMENTS = dict.fromkeys(_NO_ARGUMENT.split(), 0) | dict.fromkeys(_ONE_ARGUMENT.split(), 1)


@dataclasses.dataclass(frozen=True)
class _Method:
    name: str
    arguments: tuple[float, ...]

    def __call__(self, distribution: Distribution) -> Numbers:
        return getattr(distribution, self.name)(*self.arguments)


def quantity(text: str) -> Function:
    match = re.fullmatch(r"\s*(\w+)\s*(?:\((.*)\))?\s*", text)
    name, inside = (match[1], (match[2] or "").strip()) if match else (text, "")
    if name not in _ARGUMENTS:
        hint = suggestion(name, _ARGUMENTS) or f" Choose from {', '.join(_ARGUMENTS)}."
        raise InputError(f"Unknown quantity {text!r}.{hint}")
    try:
        arguments = (float(inside),) if inside else ()
    except ValueError:
        arguments = None
    if arguments is None or len(arguments) != _ARGUMENTS[name]:
        raise InputError(f"Write {text!r} like {name}{'(0.5)' * _ARGUMENTS[name]}.")
    return _Method(name, arguments)


def quantities(given: Mapping[str, Function | str] | Sequence[str] | None) -> dict[str, Function]:
    if not isinstance(given, Mapping):
        texts = [given] if isinstance(given, str) else given or ()
        if not all(isinstance(text, str) for text in texts):
            raise InputError('derived must be like ["ppf(0.1)"], or a dict of functions by name.')
        given = {text.strip(): text for text in texts}
    return {str(name): f if callable(f) else quantity(str(f)) for name, f in given.items()}
