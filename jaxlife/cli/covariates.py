"""The options for covariates, and faults in them by their place in the user's file."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from jaxlife._core.errors import InputError, listed, silenced, suggestion
from jaxlife.cli import console
from jaxlife.cli.options import Reading

if TYPE_CHECKING:
    from jaxlife._core.arrays import Host
    from jaxlife.data.covariates.faults import RowError
    from jaxlife.data.covariates.table import Covariates
    from jaxlife.data.lifetimes import Lifetimes
    from jaxlife.files.reading.grids.columns import Grid
    from jaxlife.inference.regression.request import Request

Row = dict[str, Any]


def formulas_on(texts: list[str] | None) -> dict[str, str]:
    """From "shape: age + sex", or shape=age."""
    found: dict[str, str] = {}
    for text in texts or []:
        if not (match := re.fullmatch(r"\s*(\w+)\s*[:=]\s*(\S.*)", text, re.DOTALL)):
            raise InputError(
                f"--on takes a parameter and its formula, such as 'shape: age + sex'; got {text!r}."
            )
        if match[1] in found:
            raise InputError(f"--on gives {match[1]} twice. Join its terms with +.")
        found[match[1]] = match[2]
    return found


def columns_of(requests: Sequence["Request"]) -> list[str]:
    return list(dict.fromkeys(name for request in requests for name in request.columns))


def _predictors(requests: Sequence["Request"]) -> list[str]:
    """The columns without that of the clusters."""
    from jaxlife.data.covariates.terms import columns_in

    texts = (text for request in requests for _, text in request.texts)
    return list(dict.fromkeys(name for text in texts for name in columns_in(text)))


def lacking_at(flag: str, requests: Sequence["Request"]) -> InputError:
    example = ",".join(f"{name}=..." for name in _predictors(requests))
    return InputError(f"With covariates, {flag} needs their values, as in --at {example}")


def check_use_of_at(
    requests: Sequence["Request"], at: list[str] | None, estimates: bool, plots: bool
) -> None:
    if at and not _predictors(requests):
        raise InputError("--at needs covariates, from --formula or --on.")
    if at and not (estimates or plots):
        raise InputError("--at needs --estimate or --plot.")
    if estimates and not at and _predictors(requests):
        raise lacking_at("--estimate", requests)


def row_at(text: str, requests: Sequence["Request"], table: "Covariates") -> Row:
    """From age=60,sex=male. Each value is of the kind of its column in `table`."""
    from jaxlife.data.covariates.variables import number_in

    names, row = _predictors(requests), Row()
    # A comma that no name and equals sign follow is part of a level.
    for part in re.split(r",(?=\s*(?:`[^`]*`|[^,=]*)\s*=)", text):
        if not (match := re.fullmatch(r"\s*(?:`([^`]+)`|([^=]+?))\s*=\s*(\S.*?)\s*", part)):
            raise InputError(f"--at takes name=value pairs, as in age=60,sex=male; got {part!r}.")
        name, value = match[1] or match[2], match[3]
        if name not in names:
            raise InputError(f"--at names {name!r}, which no formula has.{suggestion(name, names)}")
        if name in row:
            raise InputError(f"--at gives {name} twice.")
        row[name], kind = value, table.usable(name).kind
        if kind != "text":
            if (number := number_in(value)) is None or (kind == "boolean" and number not in (0, 1)):
                wanted = "true or false" if kind == "boolean" else "a number"
                raise InputError(f"In --at, {name} must be {wanted}; got {value!r}.")
            row[name] = bool(number) if kind == "boolean" else number
    if absent := [name for name in names if name not in row]:
        raise InputError(f"--at {text} gives no value for {listed(absent)}.")
    return row


def each_at(
    functions: Mapping[str, Any], rows: Mapping[str, Row]
) -> Iterator[tuple[str, Any, Row | None]]:
    """Each quantity at each row, with a name for the pair."""
    for name, function in functions.items():
        if not rows:
            yield name, function, None
        for words, row in rows.items():
            yield f"{name} at {words}", function, row


def checked_rows(
    requests: Sequence["Request"],
    sample: "Lifetimes",
    at: list[str] | None,
    source: str,
    reading: Reading,
) -> dict[str, Row]:
    """The rows of --at by their description, once they and the data have proved usable."""
    import numpy as np

    from jaxlife.data.covariates.faults import RowError
    from jaxlife.data.covariates.terms import Terms
    from jaxlife.simulation.covariates import row_in_words

    if not (names := columns_of(requests)):
        return {}
    table, counted = sample.covariates, sample.weight > 0
    try:
        if not requests[0].drop_missing:
            _refuse_gaps(table, names, counted, " To leave such rows out, pass --drop-missing.")
        counted &= ~np.any([table.usable(name).missing for name in names], 0)
        texts = dict.fromkeys(text for request in requests for _, text in request.texts)
        formulas = [Terms.learned(text, table, counted) for text in texts]
        for terms in formulas:
            terms.matrix(table, counted)
    except RowError as error:
        raise _located(error, sample, table, names, source, reading) from None
    rows = {}
    for text in at or []:
        row = row_at(text, requests, table)
        try:
            for terms in formulas:
                terms.matrix(row)
        except RowError as error:
            raise InputError(f"In --at {text}, {error.reason}") from None
        rows[row_in_words(row)] = row
    return rows


def _refuse_gaps(table: "Covariates", names: list[str], counted: "Host", advice: str) -> None:
    import numpy as np

    from jaxlife.data.covariates.faults import RowError

    gaps = np.array([table.usable(name).missing & counted for name in names])
    if count := int(gaps.any(0).sum()):
        index = int(gaps.any(0).argmax())
        more = f" In all, {count} rows lack a covariate." * (count > 1)
        raise RowError(index, f"{names[gaps[:, index].argmax()]} is missing.{more}{advice}")


def _table_in(source: str, names: list[str], reading: Reading) -> tuple["Grid", "Covariates"]:
    """Every row of the file."""
    import numpy as np

    from jaxlife.files.reading.covariates import covariates_in
    from jaxlife.files.reading.grids.loading import Form, load_grid

    written = {
        key: getattr(reading, key) for key in ("sheet", "delimiter", "decimal", "encoding", "skip")
    }
    grid = load_grid(console.data_source(source), Form(pooled=False, named=names, **written))[1]
    return grid, covariates_in(grid, grid.columns, np.arange(len(grid.lines)))


def _located(
    error: "RowError",
    sample: "Lifetimes",
    table: "Covariates",
    names: list[str],
    source: str,
    reading: Reading,
) -> InputError:
    """Data do not keep their lines, so the file is searched for a row with these covariates."""
    import os

    import numpy as np

    if os.path.isfile(os.path.expanduser(source)):
        with silenced():
            grid, whole = _table_in(source, names, reading)
        # Rows that were left out can only make a row's place in the file later than in the data.
        alike = np.arange(whole.size) >= error.index
        for name in names:
            is_missing = table.variable(name).missing[error.index]
            value = table[name][error.index]
            alike &= whole.variable(name).missing if is_missing else whole[name] == value
        if alike.any():
            return grid.fault(int(alike.argmax()), error.reason)
    place = f"Row {error.index + 1} of the data, with the time {sample.lower[error.index]:.10g}"
    return InputError(f"{place}: {error.reason}")


def design_in(source: str, request: "Request") -> "Covariates":
    """The table of a study, which has no times."""
    import numpy as np

    from jaxlife.data.covariates.faults import RowError
    from jaxlife.data.covariates.terms import Terms

    if not request.columns:
        raise InputError("--covariates needs --formula or --on, to say how they act.")
    grid, table = _table_in(source, request.columns, Reading())
    try:
        _refuse_gaps(table, request.columns, np.ones(table.size, bool), "")
        for _, text in request.texts:
            Terms.learned(text, table).matrix(table)
    except RowError as error:
        raise grid.fault(error.index, error.reason) from None
    return table
