"""What the names of columns, and the words in them, usually mean."""

import re
import unicodedata


def _words(text: str) -> frozenset[str]:
    return frozenset(word.replace("_", " ") for word in text.split())


UNITS = _words(
    "h hr hrs hour hours d day days week weeks month months year years min mins minutes s sec "
    "seconds cycles km miles mpa gpa"
)
_TIME_WORDS = (UNITS - _words("h d s min mpa gpa year")) | _words(
    "time times lifetime lifetimes life duration durations ttf tbf futime survtime"
)
_WHOLE_NAMES = {
    "time": _words("t"),
    "event": _words(
        "d e delta state outcome result observed f_s f_or_s state_f_or_s ind flag uncensored"
    ),
    "lower": _words("l lo low left from lb tl last_ok last_inspected last_inspection"),
    "upper": _words("r u hi high right to ub tr"),
    "entry": _words("enter entered t0 time0"),
    "start": _words("start tstart begin start_time time_start"),
    "stop": _words("stop tstop end exit stop_time end_time exit_time time_stop time_end exit_age"),
    "weight": _words("n w wt number num units number_in_state number_of_units n_units"),
    "label": _words(
        "id no nr row index unit obs observation subject patient case item serial sample specimen "
        "rownames"
    ),
    "covariate": _words(
        "group grp sex gender male female treatment trt treated arm rx batch lot site machine "
        "supplier"
    ),
}
# In order of precedence: "entry time" is an entry, and "failure time" a time.
_NAME_WORDS = {
    "entry": _words("entry truncation truncated trunc"),
    "lower": _words("lower"),
    "upper": _words("upper"),
    "weight": _words("count counts freq frequency weight weights qty quantity"),
    "time": _TIME_WORDS,
    "censored": _words(
        "cens cnsr censor censored censoring suspended suspension suspensions alive running "
        "survived"
    ),
    "event": _words(
        "event events status fustat failed failure failures fail dead death deaths died indicator"
    ),
    "label": _words("id no nr number serial index unnamed"),
}

# Words that say what happened, whatever the column is called.
OUTCOMES = dict.fromkeys(
    _words("f failed failure fail dead death died event exact broken uncensored"), True
)
OUTCOMES |= dict.fromkeys(
    _words(
        "s c censored censor cens suspended suspension susp running alive survived working "
        "right_censored"
    ),
    False,
)
# Words whose meaning depends on the column's name.
ANSWERS = dict.fromkeys(_words("1 true t yes y"), True) | dict.fromkeys(
    _words("0 false f no n"), False
)
SUMMARIES = _words("total totals grand_total sum mean average median")


def simplified(text: str) -> str:
    """In lower case, with single spaces between its words."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", text))
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def role_of(name: str) -> str | None:
    stem = simplified(re.sub(r"[(\[].*?[)\]]", "", name)) or simplified(name)
    if name.strip() == "#":
        return "label"
    for role, names in _WHOLE_NAMES.items():
        if stem in names:
            return role
    return next((role for role, words in _NAME_WORDS.items() if words & set(stem.split())), None)


def code(cell: str) -> str:
    """One spelling for each value of an event column."""
    if number := re.fullmatch(r"\+?(-?\d+)(?:[.,]0*)?(?:[eE]\+?0+)?", cell.strip()):
        return str(int(number[1]))
    return cell.strip() if re.search(r"\d", cell) else simplified(cell) or cell.strip()
