"""`posterior` and its result."""

import dataclasses
import functools
import math
import numbers
from collections.abc import Callable, Mapping
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Host, Numbers, Traced, is_traced, quiet
from jaxlife._core.devices import place_for, running_on
from jaxlife._core.errors import InputError, listed, one_of, warn
from jaxlife._core.results import Result
from jaxlife._core.runtime import float64, usual_settings
from jaxlife._core.tables import Table, decimals, figure
from jaxlife._core.tally import afresh
from jaxlife.data.lifetimes import Lifetimes, as_lifetimes, columns_of, summary_of
from jaxlife.distributions.public.model import Model, model_of, spec_of
from jaxlife.distributions.sampling import key_words
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.admission import refuse_outside
from jaxlife.estimation.covariates.columns import rows_for
from jaxlife.estimation.labels import has_labels
from jaxlife.inference.analysis import refuse_tracers
from jaxlife.inference.bayes import summaries
from jaxlife.inference.bayes.diagnostics import CHAINS, LEAST_ESS, MOST_R_HAT, Mixing, mixing
from jaxlife.inference.bayes.exchange import are_exchangeable
from jaxlife.inference.bayes.priors import Priors, checked_priors, stored_priors
from jaxlife.inference.bayes.sampler import Draws, checked_draws, sampled
from jaxlife.inference.bayes.target import Target, reported
from jaxlife.inference.limits.delta import Estimate
from jaxlife.inference.limits.functions import Function
from jaxlife.inference.limits.intervals import Confidence, Intervals, domain_ends, percent
from jaxlife.inference.regression.prediction import function_at, where_evaluated
from jaxlife.inference.regression.request import Request

_LOSSES = {
    "squared": "posterior mean",
    "absolute": "posterior median",
    "linex": "LINEX loss",
    "entropy": "general entropy loss",
}
_METHODS = {"equal_tailed": "equal-tailed", "hpd": "highest density"}
_LEVEL = 0.95


class Sampled(NamedTuple):
    """All that a posterior holds."""

    spec: Spec
    data: Lifetimes
    priors: dict[str, str]
    theta: Annotated[Host, "slots draws"]
    doubts: dict[str, str]  # by caution
    remarks: list[str]
    dropped: int


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Posterior(Result):
    """Draws from a posterior. Read `cautions` first: it is empty if nothing looks wrong."""

    _sampled: Sampled

    @property
    def model(self) -> Model:
        """The model, without any covariates."""
        return model_of(self._sampled.spec.base)

    @property
    def data(self) -> Lifetimes:
        """The data, without any rows that were dropped."""
        return self._sampled.data

    @property
    def priors(self) -> dict[str, str]:
        """Each parameter's prior, as text that `posterior` accepts."""
        return dict(self._sampled.priors)

    @property
    def draws(self) -> dict[str, Host]:
        """An array for each parameter, which holds four chains one after another."""
        return dict(zip(self._sampled.spec.parameters, self._values.copy(), strict=True))

    @property
    def cautions(self) -> tuple[str, ...]:
        """Codes for what `notes` warns of.

        "poor_mixing": an effective sample size or an R-hat is poor. "missed_mode": the search found
        a mode that the draws missed. "improper": the posterior may have no finite mass.
        "heavy_tail": a mean or a standard deviation rests on a few draws.
        """
        return tuple(self._sampled.doubts)

    @property
    def notes(self) -> list[str]:
        """The cautions in plain words, and what else a reader should know."""
        return [*self._sampled.doubts.values(), *self._sampled.remarks]

    @functools.cached_property
    def _values(self) -> Host:
        return reported(self._sampled.spec, self._sampled.theta)

    @property
    def _doubts_of_draws(self) -> list[str]:
        return [text for code, text in self._sampled.doubts.items() if code != "heavy_tail"]

    def summary(self, level: float = _LEVEL) -> list[dict[str, Any]]:
        """A dict for each parameter.

        Its keys are parameter, mean, sd, median, lower and upper (equal-tailed), hpd_lower,
        hpd_upper, ess and r_hat.
        """
        confidence, spec = Confidence.checked(level, "both"), self._sampled.spec
        ordered, names = np.sort(self._values), "mean sd median lower upper hpd_lower hpd_upper"
        columns = (
            *summaries.moments(self._values),
            summaries.quantile(ordered, 0.5),
            *summaries.equal_tailed(ordered, confidence, *domain_ends(spec)),
            *summaries.shortest(ordered, level),
            *mixing(self._values),
        )
        return [
            {"parameter": name} | dict(zip([*names.split(), "ess", "r_hat"], row, strict=True))
            for name, row in zip(spec.parameters, np.transpose(columns).tolist(), strict=True)
        ]

    def interval(
        self, level: float = _LEVEL, method: str = "equal_tailed", *, side: str = "both"
    ) -> Intervals:
        """Credible intervals for the parameters.

        Args:
            level: The posterior probability inside each interval.
            method: "equal_tailed", or "hpd" for the shortest single interval.
            side: As in `Fit.confint`.

        Returns:
            An `Intervals`, whose estimates are the posterior medians.
        """
        check_choices(method, side)
        spec, ordered = self._sampled.spec, np.sort(self._values)
        low, high = _limits(ordered, Confidence.checked(level, side), method, *domain_ends(spec))
        medians = dict(zip(spec.parameters, summaries.quantile(ordered, 0.5).tolist(), strict=True))
        label = f"posterior median, {_METHODS[method]}"
        return Intervals.of(medians, low, high, level, label, self._doubts_of_draws, side=side)

    def draws_of(self, function: Function | str, *, at: Any = None) -> Host:
        """A function of the distribution, or a parameter by name, with the draws on axis 0."""
        spec = self._sampled.spec
        if at is not None and (isinstance(function, str) or not spec.predictors):
            raise InputError("at= is for a function of the distribution, in a regression.")
        if isinstance(function, str):
            spec.check_names([function])
            return self.draws[function]
        found = summaries.derived(spec, function_at(spec, function, at), self._sampled.theta)
        return np.moveaxis(found, -1, 0)

    def estimate(
        self,
        function: Function | str,
        level: float = _LEVEL,
        method: str = "equal_tailed",
        *,
        at: Any = None,
        side: str = "both",
        loss: str = "squared",
        c: float | None = None,
    ) -> Estimate:
        """The Bayes estimate of a quantity, with a credible interval.

        Args:
            function: A function of the distribution, or the name of a parameter.
            level, method, side: As in `interval`.
            at: The covariates, as in `Fit.estimate`.
            loss: "squared" for the mean, "absolute" for the median, "linex" for -log E[exp(-c X)] /
                c, or "entropy" for E[X^-c]^(-1/c).
            c: The constant of the last two losses.

        Returns:
            An `Estimate`, whose `se` is the posterior standard deviation.
        """
        confidence, spec = Confidence.checked(level, side), self._sampled.spec
        check_choices(method, side, loss, c)
        label = f"{_LOSSES[loss]}{'' if c is None else f' with c = {c:g}'}, {_METHODS[method]}"
        values = np.moveaxis(self.draws_of(function, at=at), 0, -1)
        name, ends = "", np.array([-np.inf, np.inf])
        if isinstance(function, str):
            name, ends = function, np.array(domain_ends(spec))[:, spec.parameters.index(function)]
        ordered, (value, sd), doubts = np.sort(values), summaries.moments(values), []
        if loss == "absolute":
            value = summaries.quantile(ordered, 0.5)
        elif c is not None:
            value, is_shaky = summaries.under_loss(values, loss, c)
            if is_shaky.any():
                doubts.append(
                    "A few draws decide this estimate, and the expected loss may not be finite. "
                    "Try a c nearer to 0."
                )
        if share := np.isnan(values).mean(-1).max(initial=0):
            doubts = [f"The function has no value at {100 * share:.3g}% of the draws."]
        elif loss == "squared" and summaries.has_heavy_tail(values).any():
            doubts.append(_on_heavy_tails("this quantity"))
        found = mixing(values)
        if not self._doubts_of_draws and not share and (~found.is_sound & (sd > 0)).any():
            doubts.append(_on_mixing("this quantity", found))
        for doubt in doubts:
            warn(doubt)
        low, high = _limits(ordered, confidence, method, *ends)
        notes = [*self._doubts_of_draws, *doubts]
        figures, rows = (value[()], sd[()], low[()], high[()]), {}
        if not isinstance(function, str):
            rows = where_evaluated(function_at(spec, function, at), self._sampled.theta[:, 0])
        return Estimate(*figures, level, label, notes, side, name, **rows)

    @property
    def positions(self) -> Host:
        """The draws as arguments of `log_density`: an array (draws, parameters)."""
        target, first = self._target, np.zeros(self._sampled.theta.shape[1], int)
        with quiet():
            return target.points(target.standardised(self._sampled.theta, first), first)

    def log_density(self, position: Numbers) -> Numbers:
        """The log posterior up to a constant, as a pure JAX function, for a sampler of your choice.

        Args:
            position: A vector with an entry for each parameter, which may be any real number. The
                Jacobian of the change from the parameters is included. `params_at` changes it back.

        >>> import jax
        >>> found = jl.posterior("exponential", [1.0, 2.0, 3.0, 6.0], {"rate": "uniform(0, 5)"})
        >>> jax.grad(found.log_density)(found.positions[0]).shape
        (1,)
        """
        return self._at_positions(self._traced[0], position)

    def params_at(self, position: Numbers) -> dict[str, Numbers]:
        """The parameters by name, at an argument of `log_density` or at an array of them."""
        values = self._at_positions(self._traced[1], position)
        return dict(zip(self._sampled.spec.parameters, values, strict=True))

    @functools.cached_property
    def _target(self) -> Target:
        spec, data, priors, *_ = self._sampled
        with quiet():
            return Target.under(checked_priors(spec, priors), spec, rows_for(spec, data).merged())

    @functools.cached_property
    def _traced(self) -> list[Callable[..., Any]]:
        functions = self._target.traced_density, self._target.traced_parameters
        return [jax.jit(functools.partial(_along_last_axis, function)) for function in functions]

    def _at_positions(self, function: Callable[..., Any], position: Numbers) -> Any:
        if np.shape(position)[-1:] != (count := len(self._sampled.spec.order),):
            raise InputError(
                f"A position is a vector of {count} numbers, as in a row of positions; got the "
                f"shape {np.shape(position)}."
            )
        with usual_settings() if is_traced(position) else float64():
            found = function(jnp.asarray(position, float))
            return (
                found if is_traced(position) else jax.tree.map(lambda a: np.asarray(a)[()], found)
            )

    def to_dict(self) -> dict[str, Any]:
        own = self._sampled
        return {
            "model": own.spec.name,
            "n": float(own.data.n),
            "dropped": own.dropped,
            "priors": self.priors,
            "draws": own.theta.shape[1],
            "chains": CHAINS,
            "level": _LEVEL,
            "summary": self.summary(),
            "cautions": list(self.cautions),
            "notes": self.notes,
        }

    def _records(self) -> list[dict[str, Any]]:
        return self.summary()

    def _tables(self) -> list[Table]:
        own, level = self._sampled, percent(_LEVEL)
        rows = [
            [name, *map(figure, figures), decimals(ess, 0), decimals(r_hat, 3)]
            for name, *figures, ess, r_hat in map(dict.values, self.summary())
        ]
        header = ["parameter", "mean", "sd", "median", f"{level} lower", f"{level} upper"]
        header += ["HPD lower", "HPD upper", "ESS", "R-hat"]
        priors = "; ".join(f"{name} ~ {text}" for name, text in own.priors.items())
        notes = [f"{own.theta.shape[1]:,} draws in {CHAINS} chains. Priors: {priors}."]
        title = f"Posterior of {own.spec} given {summary_of(own.data)}"
        return [Table(title, header, rows, [*notes, *self.notes, *own.spec.understood])]


def _along_last_axis(function: Callable[[Traced], Any], position: Traced) -> Any:
    for _ in position.shape[:-1]:
        function = jax.vmap(function)
    return function(position)


def _limits(
    ordered: Host, confidence: Confidence, method: str, least: Host, greatest: Host
) -> tuple[Host, Host]:
    if method == "hpd":
        return summaries.shortest(ordered, confidence.level)
    return summaries.equal_tailed(ordered, confidence, least, greatest)


def check_choices(method: str, side: str, loss: str = "squared", c: Any = None) -> None:
    if one_of("method", method, _METHODS) == "hpd" and side != "both":
        raise InputError("A highest-density interval has two sides. One limit is equal_tailed.")
    if one_of("loss", loss, _LOSSES) in ("squared", "absolute"):
        if c is not None:
            raise InputError("c is the constant of the linex or the entropy loss.")
    elif not isinstance(c, numbers.Real) or not math.isfinite(c) or not float(c):
        raise InputError(f"The {loss} loss needs c, a finite number other than 0; got {c!r}.")


def _on_heavy_tails(what: str) -> str:
    return (
        f"The mean and standard deviation of {what} rest on a few extreme draws, and may not "
        "exist. Use the median and the intervals."
    )


def _on_mixing(what: str, found: Mixing) -> str:
    return (
        f"The draws of {what} are not enough to rely on. The effective sample size is as low as "
        f"{np.fmin.reduce(found.ess, None):.0f} and R-hat as high as "
        f"{np.fmax.reduce(found.r_hat, None):.3f}, where at least {LEAST_ESS} and at most "
        f"{MOST_R_HAT} are wanted. Ask for more draws, or use firmer priors."
    )


def _doubts(priors: Priors, found: Draws) -> dict[str, str]:
    names, is_unbounded = list(priors), np.isinf([p.ends for p in priors.values()]).any(1)

    def those(mask: Host) -> str:
        return listed(names[index] for index in np.flatnonzero(mask))

    doubts, mixed = {}, Mixing(found.ess, found.r_hat)
    if found.is_unsettled[0]:
        doubts["poor_mixing"] = "The warm-up never reached the posterior. Use firmer priors."
    elif not mixed.is_sound.all():
        doubts["poor_mixing"] = _on_mixing(those(~mixed.is_sound), mixed)
    if not np.isnan(found.missed).all():
        where = ", ".join(f"{n}={v:.4g}" for n, v in zip(names, found.missed[:, 0], strict=True))
        doubts["missed_mode"] = (
            f"The posterior has a mode near {where} that the draws missed, so they may describe "
            "only a part of it."
        )
    if found.is_on_edge[0]:
        doubts["improper"] = (
            "An end of the support is drawn on an observation, to within rounding error, so the "
            "posterior may have no finite mass. Ties there can cause this. Give rounded times as "
            "intervals, or use a prior that keeps the end away."
        )
    if (is_heavy := summaries.has_heavy_tail(found.values[:, 0]) & is_unbounded).any():
        doubts["heavy_tail"] = _on_heavy_tails(those(is_heavy))
    return doubts


def posterior(
    model: Model | str,
    data: Any,
    priors: Mapping[str, Any],
    draws: int = 4000,
    seed: Any = 0,
    *,
    formula: str | None = None,
    link: str = "aft",
    on: Mapping[str, str] | None = None,
    drop_missing: bool = False,
    device: Any = None,
) -> Posterior:
    """Draw from the posterior of a model's parameters.

    Args:
        model: A model, its name, an expression or a formula.
        data: `Lifetimes`, or a sequence of complete times. Weights count as frequencies.
        priors: One for every parameter and coefficient: any distribution, one of `jl.priors`, or
            text such as "gamma(shape=1, rate=0.1)" or "normal(0, 2)". They are independent.
        draws: How many to keep, over all four chains.
        seed: An int or a JAX key.
        formula: As in `fit`, like `link`, `on` and `drop_missing`. The priors of the model's own
            parameters are for their values where every covariate is 0.
        device: As in `fit_batch`. By default a posterior stays on the CPU.

    Returns:
        A `Posterior`.

    >>> prior = jl.models.gamma(shape=2, rate=8)
    >>> found = jl.posterior("exponential", [1.0, 2.0, 3.0, 6.0], {"rate": prior}, seed=1)
    >>> round(found.summary()[0]["mean"], 1)
    0.3
    """
    refuse_tracers(data, None)
    request = Request.checked(formula, link, on, drop_missing=drop_missing)
    draws, key = checked_draws(draws), key_words(seed)
    spec, given = spec_of(model), as_lifetimes(data)
    refuse_outside(request.reachable(spec), columns_of(given))
    data = request.complete(given)
    spec, rows = request.prepared(spec, [data])
    checked = checked_priors(spec, priors)
    with afresh(), running_on(place_for(device)):
        (found,) = sampled(spec, rows, checked, key, np.zeros(1, int), draws, exhaustive=True)
    if np.isnan(found.theta).any():
        raise InputError(
            f"No values of {listed(spec.parameters)} were found that the priors allow and that "
            "could have given these data. Check the ranges of the priors against the times."
        )
    remarks = []
    if has_labels(spec):
        remarks.append(
            "Like components are in the order of their medians in every draw."
            if are_exchangeable(spec, checked)
            else "The priors differ between like components, or favour the share of one, so the "
            "components keep the labels that the priors give them, in either order."
        )
    doubts, dropped = _doubts(checked, found), len(given) - len(data)
    for doubt in doubts.values():
        warn(doubt)
    texts = stored_priors(checked)
    return Posterior(Sampled(spec, data, texts, found.theta[:, 0], doubts, remarks, dropped))


def sampled_of(result: Posterior) -> Sampled:
    return result._sampled
