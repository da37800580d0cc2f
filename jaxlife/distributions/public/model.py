"""`Model` and `Distribution`. Each makes the other, so they share a module."""

import dataclasses
import inspect
import keyword
import weakref
from collections.abc import Iterable, Sequence
from typing import Any

import jax
import numpy as np

from jaxlife._core.arrays import Numbers, is_traced
from jaxlife._core.errors import InputError, whole_number
from jaxlife.distributions.catalogue.generators import beta_g
from jaxlife.distributions.combinators.composition import Combinator
from jaxlife.distributions.combinators.survivors import given_survival, remaining_life
from jaxlife.distributions.formulas import expressions
from jaxlife.distributions.law import Law
from jaxlife.distributions.public.arguments import numbers_in
from jaxlife.distributions.public.summaries import Summaries
from jaxlife.distributions.spec import Spec


@dataclasses.dataclass(frozen=True, repr=False)
class Model:
    """A parametric family of lifetime distributions. Call it with values to get one of them.

    >>> jl.models.weibull(shape=2, scale=10)
    <weibull: shape=2, scale=10>
    """

    _spec: Spec

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the free parameters, in order."""
        return self._spec.parameters

    @property
    def name(self) -> str:
        """The expression from which `get_model` rebuilds this model."""
        return self._spec.name

    @property
    def domains(self) -> dict[str, tuple[float, float]]:
        """The interval in which each free parameter lies."""
        return {slot.name: slot.domain.ends for slot in self._spec.declared}

    @property
    def has_scale(self) -> bool:
        """Whether the parameters can follow a change in the unit of time."""
        return self._spec.has_scale

    def fix(self, /, **values: float) -> "Model":
        """The sub-model in which these parameters are constants.

        >>> jl.models.weibull.fix(shape=2).parameters
        ('scale',)
        """
        return model_of(self._spec.fix(**values))

    def __call__(self, /, *values: Numbers, **named: Numbers) -> "Distribution":
        """The distribution at these values, given by name or in the order of `parameters`."""
        by_position = dict(zip(self.parameters, values, strict=False))
        if len(values) > (count := len(self.parameters)):
            raise InputError(f"{self} has {count} parameters; got {len(values)} values.")
        if twice := by_position.keys() & named.keys():
            raise InputError(f"Parameter {min(twice)} is given twice.")
        return Distribution(self, self._spec.checked(by_position | named))

    def __reduce__(self) -> tuple[object, ...]:
        return model_of, (self._spec,)

    def __repr__(self) -> str:
        return self.name

    @property
    def __signature__(self) -> inspect.Signature:
        kind: Any = inspect.Parameter.POSITIONAL_OR_KEYWORD
        if any(map(keyword.iskeyword, self.parameters)):
            kind = inspect.Parameter.POSITIONAL_ONLY
        return inspect.Signature([inspect.Parameter(name, kind) for name in self.parameters])


@jax.tree_util.register_pytree_node_class
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Distribution(Summaries):
    """A model at given values, made by calling the model. Parameters and arguments broadcast.

    It is an immutable pytree. Ordinary numbers give NumPy results in float64. Inside `jit`, `grad`
    or `vmap` the methods are pure JAX functions in the caller's precision, and invalid parameters
    give NaN.

    Attributes:
        model: The `Model` that it belongs to.
    """

    model: Model
    _values: tuple[Numbers, ...]

    def tree_flatten(self) -> tuple[tuple[Numbers, ...], Model]:
        """For JAX: the leaves are the parameters' values."""
        return self._values, self.model

    @classmethod
    def tree_unflatten(cls, model: Model, values: Sequence[Numbers]) -> "Distribution":
        """For JAX: the inverse of `tree_flatten`. It checks nothing."""
        return cls(model, tuple(values))

    @property
    def params(self) -> dict[str, Numbers]:
        """The free parameters, by name."""
        return dict(zip(self.model.parameters, self._values, strict=True))

    def order_statistic(self, i: int, n: int) -> "Distribution":
        """The distribution of the i-th smallest of n draws."""
        i, n = whole_number("i", i), whole_number("n", n)
        if i > n:
            raise InputError(f"i must not exceed n; got i={i}, n={n}.")
        spec = beta_g(spec_of(self.model))
        ranks = dict(zip(spec.parameters[-2:], (i, n - i + 1), strict=True))
        return Distribution(model_of(spec.fix(**ranks)), self._values)

    def given_survival(self, t: Numbers) -> "Distribution":
        """The distribution of X given X > t, whose survival function is S(x) / S(t).

        Its times are still counted from 0. `remaining_life` counts them from t.

        >>> print(jl.models.exponential(rate=1).given_survival(100).mean().round(6))
        101.0
        """
        return self._of_survivors(given_survival, t)

    def remaining_life(self, t: Numbers) -> "Distribution":
        """The distribution of X - t given X > t, whose survival function is S(t + x) / S(t).

        >>> print(jl.models.weibull(shape=2, scale=10).remaining_life(10).sf(5.0).round(4))
        0.2865
        """
        return self._of_survivors(remaining_life, t)

    def _of_survivors(self, form: Combinator, t: Numbers) -> "Distribution":
        t = numbers_in("t", t)
        if not is_traced(t, self._values):
            if not np.isfinite(t).all():
                raise InputError(f"t must be finite; got {t[~np.isfinite(t)][0]}.")
            if np.any(late := t >= self._law.ends()[1]):
                raise InputError(
                    f"No unit survives to {np.broadcast_to(t, late.shape)[late][0]:g}."
                )
        return model_of(form(spec_of(self.model)))(*self._values, t)

    def __repr__(self) -> str:
        shown = (
            f"{k}={v:.6g}" if isinstance(v, float) else f"{k}={v}" for k, v in self.params.items()
        )
        return f"<{self.model}: {', '.join(shown)}>"

    @property
    def _law(self) -> Law:
        spec = spec_of(self.model)
        # A JAX transformation may have handed back values that nobody has checked.
        return spec.law(self._values if is_traced(self._values) else spec.checked(self.params))


def get_model(model: Model | str) -> Model:
    """The model that a name, an expression or a formula stands for. A model is returned as it is.

    >>> jl.get_model("marshall_olkin(burr12(scale=1))").parameters
    ('c', 'k', 'p')
    >>> jl.get_model("cdf = (1 - exp(-(x/s)^k))^a").parameters
    ('s', 'k', 'a')
    """
    return model if isinstance(model, Model) else model_of(spec_of(model))


def spec_of(model: Model | str) -> Spec:
    if isinstance(model, Model):
        return model._spec
    if not isinstance(model, str):
        raise InputError(f"Expected a model, its name or an expression; got {model!r}.")
    return expressions.typed_by_user(model)[0]


def specs_of(models: Iterable[Model | str] | Model | str, argument: str) -> list[Spec]:
    """Of one model or several, each once."""
    if isinstance(models, str | Model):
        return [spec_of(models)]
    if not isinstance(models, Iterable):
        raise InputError(f"{argument} must be a list of models; got {models!r}.")
    return list(dict.fromkeys(map(spec_of, models)))


_MODELS: weakref.WeakValueDictionary[int, Model] = weakref.WeakValueDictionary()


def model_of(spec: Spec) -> Model:
    """One object for each spec, so that `get_model("weibull") is models.weibull`."""
    return _MODELS.setdefault(id(spec), Model(spec))


def law_of(distribution: Distribution) -> Law:
    if not isinstance(distribution, Distribution):
        raise InputError("Expected a distribution: call the model with parameter values.")
    return distribution._law
