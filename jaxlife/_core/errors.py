"""Errors, warnings and the small checks of arguments that every layer needs."""

import contextlib
import contextvars
import difflib
import importlib
import inspect
import numbers
import warnings
from collections.abc import Iterable, Iterator
from types import ModuleType

# The manual states these. Beyond them a request is a slip, which would only fill the memory.
MOST_UNITS_IN_A_SAMPLE = 10**7
MOST_FITS_IN_A_STUDY = 10**8
MOST_BOOTSTRAP_REPLICATES = 10**7
MOST_DRAWS = 10**9

_gathered = contextvars.ContextVar[list[str] | None]("gathered", default=None)


class InputError(ValueError):
    """Bad data or a bad argument. The message names the cause."""


class ImproperError(InputError):
    """A formula that was understood, and is not a distribution."""


class OptionError(InputError):
    """Its arguments are a message that names command-line options, and their spelling in Python."""

    def __str__(self) -> str:
        return " ".join(self.args)


class DeviceMemoryError(MemoryError):
    """An accelerator has run out of memory. The message says what to do."""


class JaxlifeWarning(UserWarning):
    """A result was computed, and there is something its reader should know."""


def warn(message: str) -> None:
    """Attributed to the first caller outside this package."""
    if (gathered := _gathered.get()) is not None:
        gathered.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("jaxlife.", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, JaxlifeWarning, stacklevel=level)


@contextlib.contextmanager
def silenced() -> Iterator[list[str]]:
    """No `warn` from this work; its messages are gathered in the list instead.

    Python's filters are shared by all threads, so they stay as set.
    """
    token = _gathered.set(messages := list[str]())
    try:
        yield messages
    finally:
        _gathered.reset(token)


class Exact(float):
    """Its `g` format drops no digit, so that a refused number never looks like an allowed one."""

    def __format__(self, form: str) -> str:
        text = format(float(self), form)
        return repr(float(self)).removesuffix(".0") if form == "g" and float(text) != self else text


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists a short set of them."""
    by_lower = {candidate.lower(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.lower(), by_lower, n=1, cutoff=0.5)
    if nearest:
        return f" Did you mean {by_lower[nearest[0]]!r}?"
    return f" Choose from {', '.join(by_lower.values())}." if 0 < len(by_lower) <= 12 else ""


def listed(words: Iterable[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last


def one_of(argument: str, value: object, choices: Iterable[str]) -> str:
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{argument} must be one of {', '.join(choices)}; got {value!r}.")
    return value


def whole_number(argument: str, value: object, minimum: int = 1) -> int:
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if whole and not isinstance(value, bool):
        number: int = int(value)  # type: ignore[call-overload]
        if number >= minimum:
            return number
    raise InputError(f"{argument} must be a whole number of at least {minimum}; got {value!r}.")


def within_limit(what: str, count: int, limit: int) -> int:
    if count > limit:
        raise InputError(f"{what} is over the limit of {limit:,}; got {count:,}.")
    return count


def bootstrap_count(argument: str, value: object, may_be_zero: bool = False) -> int:
    if may_be_zero and not whole_number(argument, value, minimum=0):
        return 0
    count = whole_number(argument, value, minimum=2)
    return within_limit(argument, count, MOST_BOOTSTRAP_REPLICATES)


def fraction(argument: str, value: object) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise InputError(f"{argument} must lie strictly between 0 and 1; got {value!r}.")
    return float(value)


def optional_import(module: str, purpose: str, requirement: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}: pip install {requirement}"
        ) from error
