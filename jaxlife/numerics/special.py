"""The incomplete gamma and beta functions for users: checked, and with their limits."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Numbers, Traced, as_floats, is_traced
from jaxlife._core.errors import InputError
from jaxlife._core.inputs import refuse_disguised
from jaxlife._core.runtime import float64, usual_settings
from jaxlife.numerics.incomplete import LogTails, beta_tails, gamma_tails
from jaxlife.numerics.logscale import log1mexp


def log_gammainc(a: Numbers, log_z: Numbers) -> Numbers:
    """log P(a, z), the regularised lower incomplete gamma function, from a > 0 and log z."""
    return _run(_gamma, a, log_z)[0]


def log_gammaincc(a: Numbers, log_z: Numbers) -> Numbers:
    """log(1 - P(a, z)), the regularised upper incomplete gamma function, from a > 0 and log z."""
    return _run(_gamma, a, log_z)[1]


def log_betainc(a: Numbers, b: Numbers, log_x: Numbers) -> Numbers:
    """log I_x(a, b), the regularised incomplete beta function, from a > 0, b > 0 and log x.

    For an x that rounds to 1, use `log_betaincc(b, a, log(1 - x))`.
    """
    return _run(_beta, a, b, log_x)[0]


def log_betaincc(a: Numbers, b: Numbers, log_x: Numbers) -> Numbers:
    """log(1 - I_x(a, b)), the upper tail of `log_betainc`, from the same arguments."""
    return _run(_beta, a, b, log_x)[1]


def _run(
    function: Callable[..., tuple[Traced, Traced]], *arguments: Numbers
) -> tuple[Numbers, Numbers]:
    if is_traced(arguments):
        with usual_settings():
            return function(*as_floats(arguments))
    refuse_disguised("An argument", arguments)
    *shapes, log_argument = (np.asarray(argument, np.float64) for argument in arguments)
    if not all(((shape > 0) & (shape < np.inf)).all() for shape in shapes):
        raise InputError("The shapes must be positive and finite.")
    if function is _beta and (log_argument > 0).any():
        raise InputError("log_x must not be above 0.")
    with float64():
        lower, upper = function(*shapes, log_argument)
        return np.asarray(lower)[()], np.asarray(upper)[()]


def _with_limits(
    law: LogTails, below: Traced, above: Traced, valid: Traced
) -> tuple[Traced, Traced]:
    lower = jnp.where(below, -jnp.inf, jnp.where(above, 0, law.lower))
    upper = jnp.where(below, 0, jnp.where(above, -jnp.inf, law.upper))
    return jnp.where(valid, lower, jnp.nan), jnp.where(valid, upper, jnp.nan)


@jax.jit
def _gamma(a: Traced, log_z: Traced) -> tuple[Traced, Traced]:
    law = gamma_tails(a, jnp.log(a), jnp.where(jnp.isinf(log_z), 0, log_z))
    return _with_limits(law, log_z == -jnp.inf, log_z == jnp.inf, a > 0)


@jax.jit
def _beta(a: Traced, b: Traced, log_x: Traced) -> tuple[Traced, Traced]:
    below, above = log_x == -jnp.inf, log_x == 0
    inner = jnp.where(below | above, -1, log_x)
    return _with_limits(beta_tails(a, b, inner, log1mexp(inner)), below, above, (a > 0) & (b > 0))
