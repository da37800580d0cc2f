"""What a column of events says of each unit."""

import re
from collections.abc import Mapping

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.errors import InputError
from jaxlife.files.reading.cells import vocabulary
from jaxlife.files.reading.cells.numerals import is_missing
from jaxlife.files.reading.cells.vocabulary import Outcome
from jaxlife.files.reading.grids.columns import Column, Grid, LineError
from jaxlife.files.reading.roles import describes_itself, failure_codes

# An unknown event in more rows than this share is a code, and no slip.
_STRAY_SHARE = 0.1
_WORDS = {
    Outcome.FAILED: "failed",
    Outcome.RIGHT: "censored",
    Outcome.LEFT: "left censored",
    Outcome.INTERVAL: "failed in the interval",
}


def outcomes(
    grid: Grid, column: Column, kept: Host, failed: object, left: object
) -> tuple[Host, str]:
    """An `Outcome` for each row that is kept, and how the column was understood.

    `failed` and `left` are the values that the user gave for a failure and for left censoring.
    """
    grid.parsed([column], lambda _: [])  # refuses a formula with no value
    texts, spelled = column.cells
    present = range(len(texts)) if kept.all() else np.unique(spelled[kept]).tolist()
    code_of = {index: vocabulary.code(texts[index]) for index in present}
    codes = set(code_of.values())
    # A column that marks some rows and leaves the rest blank can be read, once the mark is known.
    names_sides = "none" in codes and not codes.isdisjoint({"left", "right"})
    if (failed is None and left is None) or len(codes - {""}) != 1:
        is_blank = np.array(
            [is_missing(t) and not (names_sides and t.casefold() == "none") for t in texts]
        )
        grid.refuse(
            is_blank[spelled] & kept,
            f"the event in column {column} is missing. If a blank means failure, pass --failed ''.",
            # Beside both outcomes, a blank is a gap in the record.
            is_local=len(codes - {""}) > 1,
        )
    shown = f"{column} has {', '.join(sorted(codes)[:8])}"
    early = {
        c
        for c in codes
        if vocabulary.ANSWERS.get(c) and vocabulary.marks_left_censoring(column.name)
    }
    if left is not None and not (early := set(failure_codes(left))) <= codes:
        raise InputError(f"A value of --left-censored is not there: column {shown}.")
    meaning: Mapping[str, Outcome] | None
    if failed is not None:
        meaning = _as_told(codes - early, failure_codes(failed), shown)
    elif (
        (early or vocabulary.marks_left_censoring(column.name))
        and len(codes - early) == 1
        and not describes_itself(codes - early)
    ):
        meaning = dict.fromkeys(codes, Outcome.FAILED)
    elif names_sides and codes - {"none"} <= vocabulary.OUTCOMES.keys():
        meaning = vocabulary.OUTCOMES | {"none": Outcome.FAILED}
    else:
        meaning = _evident(column.name, codes - early)
    if meaning is None:
        known = vocabulary.OUTCOMES.keys() | vocabulary.ANSWERS.keys()
        odd = (
            np.isin(spelled, [index for index, code in code_of.items() if code not in known]) & kept
        )
        row = int(odd.argmax())
        place = f"{grid.noun.title()} {grid.lines[row]}"
        example = f"{place} has {texts[spelled[row]]!r}. " if odd.any() else ""
        advice = ", and could be read more than one way."
        advice += " Give the value that means failure with --failed."
        if len(codes) > 2 and all(map(str.isdigit, codes)):
            advice += " If these are counts, pass --weight or --failures."
        usual = codes & known
        is_clear = len(usual) > 1 and _evident(column.name, usual) is not None
        if is_clear and 0 < odd.sum() <= _STRAY_SHARE * kept.sum():
            raise _strays(grid, column, np.flatnonzero(odd), f"{example}Column {shown}{advice}")
        raise InputError(f"{example}Column {shown}{advice}")
    meaning = {**meaning, **dict.fromkeys(early, Outcome.LEFT)}
    groups = {
        word: sorted(c or "blank" for c in codes if meaning[c] == side)
        for side, word in _WORDS.items()
    }
    reading = ", ".join(
        f"{' or '.join(values)} = {word}" for word, values in groups.items() if values
    )
    by_text = np.array(
        [meaning[code_of[i]] if i in code_of else Outcome.FAILED for i in range(len(texts))],
        np.int8,
    )
    return by_text[spelled], reading


def _strays(grid: Grid, column: Column, rows: Host, message: str) -> LineError:
    def problem(place: int) -> str:
        return f"the event {column.texts([int(rows[place])])[0][:40]!r} is none of the usual ones."

    return LineError(message, rows, problem, is_local=True)


def _by_answer(codes: set[str], failure: bool) -> dict[str, Outcome]:
    return {c: Outcome.FAILED if vocabulary.ANSWERS[c] == failure else Outcome.RIGHT for c in codes}


def _evident(name: str, codes: set[str]) -> Mapping[str, Outcome] | None:
    if describes_itself(codes) or (
        re.search("stat|cens", name.casefold())
        and codes <= vocabulary.VAGUE
        and ("stat" in name.casefold() or min(map(len, codes), default=0) > 1)
    ):
        return vocabulary.OUTCOMES
    is_plain = (
        codes <= vocabulary.ANSWERS.keys()
        and codes != {"f"}
        and not ("surviv" in name.casefold() and codes.isdisjoint("01"))
        and not vocabulary.may_be_reversed(name)
    )
    return _by_answer(codes, True) if is_plain else None


def _as_told(codes: set[str], failed: list[str], shown: str) -> Mapping[str, Outcome]:
    """The other values mean a suspension, unless they say that they mean something else."""
    answers = vocabulary.ANSWERS
    if absent := [code for code in failed if code not in codes]:
        if len(failed) == 1 and {*codes, *failed} <= answers.keys():
            return _by_answer(codes, answers[failed[0]])
        raise InputError(f"The failure value {absent[0]!r} is not there: column {shown}.")
    meaning = {code: vocabulary.OUTCOMES.get(code, Outcome.RIGHT) for code in codes}
    meaning = {c: Outcome.RIGHT if m == Outcome.FAILED else m for c, m in meaning.items()}
    meaning |= dict.fromkeys(failed, Outcome.FAILED)
    for code in codes.difference(failed) if len(codes) > 2 else ():
        if meaning[code] == Outcome.RIGHT and re.match(r"-1$|l$|lc$|left\b(?! [^c])", code):
            raise InputError(
                f"Column {shown}, and {code!r} may mean left censored. If it does, pass "
                f"--left-censored {code}."
            )
    return meaning
