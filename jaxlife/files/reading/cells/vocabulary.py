"""What the names of columns, and the words in them, usually mean."""

import enum
import re
import unicodedata


def _words(text: str) -> frozenset[str]:
    return frozenset(word.replace("_", " ") for word in text.split())


UNITS = _words(
    "h hr hrs hour hours d day days week weeks month months year years min mins minutes s sec "
    "seconds cycles km miles mpa gpa"
)
# Conditions of a test as a rule, but sometimes the very thing that is measured.
MEASURED = _words("age year dose temp temperature voltage load stress pressure speed cost price")
_TIME_WORDS = (UNITS - _words("h d s min mpa gpa year")) | _words(
    "cycle time times lifetime lifetimes life duration durations ttf tbf futime survtime"
)
_WHOLE_NAMES = {
    "time": _words("t"),
    "event": _words(
        "d e delta state outcome result observed f_s f_or_s state_f_or_s ind flag uncensored"
    ),
    "censored": _words("run_out in_service"),
    "lower": _words("l lo low left from lb tl last_ok last_inspected last_inspection"),
    "upper": _words("r u hi high right to ub tr time2"),
    "entry": _words("enter entered t0 time0 ltrunc truncl lefttrunc"),
    "start": _words("start tstart begin start_time time_start"),
    "stop": _words("stop tstop end exit stop_time end_time exit_time time_stop time_end exit_age"),
    "weight": _words(
        "n w wt number num units count counts freq frequency weight weights qty quantity anzahl "
        "n_units number_in_state number_of_units no_of_units number_of_items no_of_items unit_count"
    ),
    "label": _words(
        "id no nr row index unit obs observation subject patient case item serial sample specimen "
        "rownames name tag asset equipment"
    ),
    "covariate": _words(
        "group grp sex gender male female treatment trt treated arm rx batch lot site machine "
        "supplier vendor manufacturer brand make model material design location plant line region "
        "shift operator centre center hospital ward race species stage grade "
        "rep replicate block"
    )
    | MEASURED,
}
# In order of precedence: "entry time" is an entry, and "failure time" a time.
_NAME_WORDS = {
    "entry": _words("entry truncation truncated trunc trun"),
    "lower": _words("lower"),
    "upper": _words("upper"),
    "time": _TIME_WORDS,
    "censored": _words(
        "cens cnsr censor censored censoring suspended suspension suspensions alive running "
        "survived runout removed withdrawn zensiert censuré censurado"
    ),
    "event": _words(
        "event events status fustat failed failure failures fail dead death deaths died indicator"
    ),
    "count": _words("count counts freq frequency qty quantity anzahl menge nombre cantidad pcs"),
    "label": _words("id no nr number serial index unnamed"),
}
_ABOVE = r"(above|right|upper|up|ub|high|hi|max|maximum|end|top|r|u)"
_TRUNCATED = r"trun(c(at(ed|ion|e))?)?"
_OF_COUNTS = _words("pcs pc pieces ea each units items n no count f")
_OF_MEASURES = _words("kg g lb lbs oz hz khz mhz rpm")
_SOUND = _words("ok okay working operational operating pass passed good healthy active intact")
_NEGATIONS = _words("no not non free never without")
_RESULTS = _words("shape scale slope beta eta sigma mu lambda")


class Outcome(enum.IntEnum):
    FAILED = 0
    RIGHT = 1  # censored: still running
    LEFT = 2  # failed at some time before
    INTERVAL = 3


# Words that say what happened, whatever the column is called.
OUTCOMES = {
    word: outcome
    for outcome, words in {
        Outcome.FAILED: "f failed failure fail dead death died deceased event exact broke broken "
        "uncensored",
        Outcome.RIGHT: "s c right censored censor cens suspended suspension susp running alive "
        "survived "
        "working right_censored right_censoring runout run_out in_service still_running operating",
        Outcome.LEFT: "left left_censored left_censoring",
        Outcome.INTERVAL: "interval interval_censored interval_censoring",
    }.items()
    for word in _words(words)
}
SUSPENSIONS = {w for w, o in OUTCOMES.items() if o == Outcome.RIGHT and not re.match("c(ens|$)", w)}
# These could as well be a sex, a grade or a side of the body.
VAGUE = _words("f s c left right")
# Words whose meaning depends on the column's name.
ANSWERS = dict.fromkeys(_words("1 true t yes y ja oui wahr vrai"), True)
ANSWERS |= dict.fromkeys(_words("0 false f no n nein non falsch faux"), False)
_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average|avg|mittelwert|moyenne|median|std|stdev"
    r"|sd|standard deviation|variance|mtbf|mttf|(max|min)(imum)?$|count$)\b"
)


def is_summary(cell: str) -> bool:
    return bool(_SUMMARY.match(simplified(cell))) and not re.search(r"\d", cell)


def names_a_result(cell: str) -> bool:
    """Of a fit, as someone may have noted it under the data."""
    return not _RESULTS.isdisjoint(simplified(cell).split())


def mentions_an_outcome(text: str) -> bool:
    return bool(
        re.search(r"\b(fail|censor|suspen|running|run ?out|surviv|broke|withdr|removed)", text)
    )


def mentions_survivors(text: str) -> bool:
    return bool(re.search(r"censor|suspen|running|surviv|run.?out", text, re.IGNORECASE))


def marks_left_censoring(name: str) -> bool:
    """Whether 1 or yes under this name means that the unit failed before its time."""
    return bool(
        re.search(
            r"^(is )?(left ?cens|cens\w* left|non ?detect|below (lod|loq|dl|det))", simplified(name)
        )
    )


def names_a_label(name: str, is_unique: bool) -> bool:
    """A name like "No. lamps" or "#" could be that of counts, which would repeat."""
    return simplified(name) in _WHOLE_NAMES["label"] - {"no", "nr"} or (
        is_unique and role_of(name) == "label"
    )


def may_be_reversed(name: str) -> bool:
    """Whether 1 or yes under this name could mean that the unit did not fail."""
    words, legend = simplified(name).split(), re.search(r"\b1\s*[=:]\s*([^\W\d]+)", name)
    if legend or re.search(r"\b0\s*[=:]", name):
        return not (legend and OUTCOMES.get(legend[1].casefold()) == Outcome.FAILED)
    return (
        words == ["c"]
        or role_of(name) == "censored"
        or not (_NEGATIONS | _SOUND | _NAME_WORDS["censored"]).isdisjoint(words)
    )


def names_a_side(name: str) -> Outcome | None:
    """For a column of failures alone or of suspensions alone, as times, dates or counts."""
    words = {*simplified(name).split()}
    if not words.isdisjoint(
        _NAME_WORDS["censored"] | _words("survivors surviving unfailed losses still")
    ):
        return Outcome.RIGHT
    failures = _words("failure failures failed fail death deaths died dead events returned returns")
    if {"n", "event"} <= words:
        return Outcome.FAILED
    return None if words.isdisjoint(failures) or words & _NEGATIONS else Outcome.FAILED


def names_an_end(name: str) -> int:
    """For a column of dates: -1 for the start of a life, 1 for its end, 0 if it does not say."""
    text = simplified(name)
    starts = re.search(
        r"\b(start|begin|instal|commission|in service|entry|enrol|random|diagnos|from"
        r"|fitted|admi|einbau|on$)",
        text,
    )
    ends = re.search(
        r"\b(end|stop|fail|remov|replac|exit|death|died|last|to$|until|event|ausfall|ausbau|off$)",
        text,
    )
    return bool(ends) - bool(starts) if not text.endswith(" on") or not ends else 1


def names_a_sighting(name: str) -> bool:
    """For a column of end dates: whether they are those on which units were last seen."""
    return bool(re.search(r"\b(last|latest|follow|seen|contact|visit|inspect)", simplified(name)))


def simplified(text: str) -> str:
    """In lower case, with single spaces between its words."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", text))
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def _names_an_upper_truncation(text: str) -> bool:
    """Its words alone would make it an entry or an upper end."""
    joined = re.search(rf"\b({_ABOVE}{_TRUNCATED}|{_TRUNCATED}{_ABOVE})\b", text)
    return bool(joined or all(re.search(rf"\b{word}\b", text) for word in (_TRUNCATED, _ABOVE)))


def role_of(name: str) -> str | None:
    stem = simplified(re.sub(r"[(\[].*?[)\]]", "", name)) or simplified(name)
    if name.strip() == "#":
        return "label"
    if marks_left_censoring(name):
        return "censored"
    if _names_an_upper_truncation(simplified(name)):
        return "truncated_above"
    for role, names in _WHOLE_NAMES.items():
        if stem in names:
            # With a unit it is a measurement, as in weight (kg) and frequency (Hz).
            unit = simplified(name).removeprefix(stem).strip()
            if role == "weight" and unit and unit not in _OF_COUNTS:
                return "covariate" if unit in _OF_MEASURES else None
            return role
    if re.match(r"(number|no|nr|num|nb) of |(n|num) [^\W\d]", stem) and not _TIME_WORDS & {
        *stem.split()
    }:
        return "count"
    return next((role for role, words in _NAME_WORDS.items() if words & set(stem.split())), None)


def code(cell: str) -> str:
    """One spelling for each value of an event column."""
    if number := re.fullmatch(r"\+?(-?\d+)(?:[.,]0*)?(?:[eE]\+?0+)?", cell.strip()):
        return str(int(number[1]))
    return cell.strip() if re.search(r"\d", cell) else simplified(cell) or cell.strip()
