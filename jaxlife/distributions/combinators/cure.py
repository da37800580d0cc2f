"""A population in which some units never fail."""

import dataclasses
from collections.abc import Sequence

import jax.numpy as jnp

from jaxlife._core.arrays import Either, Traced
from jaxlife.distributions.combinators.composition import Combinator
from jaxlife.distributions.domains import Bounded, Domain
from jaxlife.distributions.families import Family, Member
from jaxlife.distributions.parameters import Slot
from jaxlife.distributions.spec import About
from jaxlife.distributions.support import Support
from jaxlife.distributions.tails import Number, Tails, confined, from_logs, harmless, level, sides
from jaxlife.numerics import logscale as ls


def _log_tails(g: Tails, cured: Number) -> tuple[Traced, Traced]:
    failing = ls.log1mexp(cured.log)
    logcdf, logsf = failing + g.logcdf, ls.log_sum(cured.log, failing + g.logsf)
    # log S loses its digits near 0, and log F, a sum of two negative terms, never does.
    is_rare = logcdf < logsf
    return logcdf, jnp.where(is_rare, ls.log1mexp(jnp.where(is_rare, logcdf, -1)), logsf)


@dataclasses.dataclass(frozen=True)
class Cure(Family):
    children: tuple[Family, ...]
    own: tuple[Domain, ...]
    is_defective = is_mixed = True

    def tails(self, x: Number, parameters: Sequence[Number]) -> Tails:
        child, cured = Member(self.children[0], parameters[:-1]), parameters[-1]
        if child.support.has_upper:
            g = child.within(Member(self, parameters).support, x.log)
        else:
            g = child.family.tails(x, child.parameters)
        if not self.ends_early:
            return self._cured(g, cured)
        below, above = sides(g)
        g = harmless(g, below)._replace(log_reversed=jnp.where(above, -jnp.inf, g.log_reversed))
        return confined(self._cured(g, cured), below, jnp.asarray(False))

    @staticmethod
    def _cured(g: Tails, cured: Number) -> Tails:
        logcdf, logsf = _log_tails(g, cured)
        logpdf = ls.log1mexp(cured.log) + g.logpdf
        return from_logs(logcdf, logsf, g.log_reversed - logsf)._replace(
            logpdf=logpdf, log_hazard=logpdf - logsf, log_reversed=g.log_reversed
        )

    def at_infinity(self, parameters: Sequence[Number]) -> Tails:
        return level(*_log_tails(self.children[0].at_infinity(parameters[:-1]), parameters[-1]))

    def log_quantile(self, p: Tails, parameters: Sequence[Number]) -> Traced | None:
        child, cured = Member(self.children[0], parameters[:-1]), parameters[-1].log
        if child.support.has_upper:
            return None
        failing = ls.log1mexp(cured)
        logs = p.logcdf - failing, p.logsf + ls.log1mexp(cured - p.logsf) - failing
        return child.family.log_quantile(from_logs(*ls.complementary(*logs)), child.parameters)

    @property
    def ends_early(self) -> bool:
        return super().ends_early or self.children[0].general_support.has_upper

    def support(self, values: Sequence[Either | float]) -> Support:
        return Support(self.children[0].support(values[:-1]).lower)


cure = Combinator(
    "cure",
    About("sf = cure + (1 - cure)*(1 - G); 0 < cure < 1", "Boag; Berkson and Gage"),
    Cure,
    (Slot("cure", Bounded(0.0, 1.0), (0.1, 0.7), 0.0, None, 0.0, None),),
)
