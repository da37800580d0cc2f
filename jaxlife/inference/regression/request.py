"""The arguments that ask for a regression, and what they make of a model and its data."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.errors import InputError, listed, one_of
from jaxlife.data.covariates.faults import RowError
from jaxlife.data.covariates.table import Covariates
from jaxlife.data.covariates.terms import Terms, columns_in
from jaxlife.data.lifetimes import Lifetimes, census, refuse_rows, rows_taken
from jaxlife.data.rows import Rows
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.covariates.columns import learned
from jaxlife.estimation.covariates.model import LINKS, Formulas


@dataclasses.dataclass(frozen=True)
class Request:
    formula: str | None = None
    link: str = "aft"
    on: tuple[tuple[str, str], ...] = ()
    robust: bool = False
    cluster: str | None = None
    drop_missing: bool = False

    @staticmethod
    def checked(
        formula: Any = None,
        link: Any = "aft",
        on: Any = None,
        robust: Any = False,
        cluster: Any = None,
        drop_missing: Any = False,
    ) -> "Request":
        if not isinstance(formula, str | None):
            raise InputError(f'formula must be text, such as "age + sex"; got {formula!r}.')
        if one_of("link", link, LINKS) != "aft" and formula is None:
            raise InputError(f"link={link!r} needs a formula.")
        on = {} if on is None else on
        if not isinstance(on, Mapping) or not all(isinstance(f, str) for f in on.values()):
            raise InputError(f'on must be like {{"shape": "age + sex"}}; got {on!r}.')
        if not isinstance(cluster, str | None):
            raise InputError("cluster must be the name of a column of the covariates.")
        for name, flag in (("robust", robust), ("drop_missing", drop_missing)):
            if not isinstance(flag, bool | np.bool_):
                raise InputError(f"{name} must be True or False; got {flag!r}.")
        is_robust = bool(robust) or cluster is not None
        return Request(formula, link, tuple(on.items()), is_robust, cluster, bool(drop_missing))

    @property
    def texts(self) -> list[tuple[str | None, str]]:
        return [*[(None, self.formula or "")] * (self.formula is not None), *self.on]

    @property
    def columns(self) -> list[str]:
        """Those of the covariates that it reads."""
        names = [name for _, text in self.texts for name in columns_in(text)]
        return list(dict.fromkeys(names + ([] if self.cluster is None else [self.cluster])))

    @property
    def is_plain(self) -> bool:
        return not self.robust and not self.columns

    def reachable(self, model: Spec) -> Spec:
        """A model whose support holds that of every row, for refusing the times outside it."""
        moves_time = self.link == "aft" and self.formula and columns_in(self.formula)
        return LINKS["aft"].form(model) if moves_time else model

    def complete(self, data: Lifetimes, columns: Sequence[str] = ()) -> Lifetimes:
        """Without the rows that lack a covariate, if that was asked for. `columns` are others."""
        names = list(dict.fromkeys([*self.columns, *columns]))
        if names and not data.covariates:
            raise InputError(
                f"The data have no covariates, and so no column {names[0]!r}. Give them as in "
                "jl.Lifetimes(time, event, covariates=table), or use jl.read."
            )
        lacking = {name: _is_missing(data.covariates, name) & (data.weight > 0) for name in names}
        if not (lacking := {name: mask for name, mask in lacking.items() if mask.any()}):
            return data
        dropped = np.any(list(lacking.values()), 0)
        if not self.drop_missing:
            absent = listed(name for name, mask in lacking.items() if mask[dropped.argmax()])
            advice = "To leave such rows out, pass drop_missing=True (--drop-missing)."
            reason = f"{absent} is missing. {advice}"
            refuse_rows(dropped, reason.replace("{", "{{").replace("}", "}}"))
        if not data.weight[~dropped].any():
            raise InputError(f"Every row lacks {' or '.join(lacking)}.")
        kept = rows_taken(data, ~dropped)
        recount = census(kept, "Those that lack no covariate are")
        kept.source = data.source.replace(census(data), recount)
        # Faults of single rows are found here, while the rows' own numbers are known.
        for _, text in self.texts:
            try:
                Terms.learned(text, kept.covariates, kept.weight > 0)
            except RowError as error:
                raise RowError(int(np.flatnonzero(~dropped)[error.index]), error.reason) from None
            except InputError:
                continue  # The other samples of a batch may supply what this one lacks.
        return kept

    def prepared(self, model: Spec, samples: Sequence[Lifetimes]) -> tuple[Spec, Rows]:
        """The samples lack no covariate. They share their levels, and so their coefficients."""
        rows = Rows.of(samples)
        model.check_names(name for name, _ in self.on)
        if self.is_plain:
            return model, rows
        tables = [data.covariates for data in samples]
        table, counted = Covariates.joined(tables) if tables[1:] else tables[0], rows.weight > 0
        parts = [(target, Terms.learned(text, table, counted)) for target, text in self.texts]
        used = tuple((target, terms) for target, terms in parts if terms.names)
        spec, design = learned(
            model, Formulas(self.link, used, self.robust, self.cluster), table, counted
        )
        if design.cluster is not None and (count := len(np.unique(design.cluster[counted]))) <= len(
            spec.order
        ):
            raise InputError(
                f"Robust errors need more independent units or clusters than the {len(spec.order)} "
                f"parameters; there are {count}."
            )
        return spec, dataclasses.replace(rows, design=design)


def _is_missing(table: Covariates, name: str) -> Host:
    values = table.usable(name).values
    return np.isnan(values) if values.dtype.kind == "f" else values < 0
