"""When a program is worth compiling: once running it in NumPy has cost as much as that would.

Work is counted and never timed, and neither the cache nor the order of threads has a say. So a
script switches at the same call in every run, and gives the same figures to the last bit.
"""

import contextlib
import contextvars
import math
import weakref
from collections.abc import Iterator, MutableMapping
from typing import NamedTuple

# Work is in the time that NumPy takes for one entry of an array, which is about a nanosecond.
_CALL = 800
# Even a compiled program takes so long to call.
_COMPILED_CALL = 1e5
# The price of compiling: for any program, and for each of its operations.
_LEAST_PRICE, _PRICE_OF_AN_OPERATION = 2e8, 1.5e6


class Cost(NamedTuple):
    """Of one run of a program in NumPy."""

    size: float = 0  # operations, each counted once
    calls: float = 0  # of NumPy
    entries: float = 0  # that those calls compute for each lane

    def plus(self, other: "Cost", turns: float = 1) -> "Cost":
        calls, entries = self.calls + turns * other.calls, self.entries + turns * other.entries
        return Cost(self.size + other.size, calls, entries)

    def share_of_price(self, lanes: int) -> float:
        work = max(_CALL * self.calls + lanes * self.entries - _COMPILED_CALL, 0)
        return work / (_LEAST_PRICE + _PRICE_OF_AN_OPERATION * self.size)


class Tally:
    """The share of its price that each program has cost. A thread's part of a job has its own."""

    def __init__(self, earlier: "Tally | None" = None, paid: float = 0) -> None:
        self.own: MutableMapping[object, float] = weakref.WeakKeyDictionary()
        self.earlier, self.paid = earlier, paid

    def of(self, program: object) -> float:
        return self.own.get(program, 0) + (self.earlier.of(program) if self.earlier else self.paid)

    def add(self, program: object, share: float) -> None:
        self.own[program] = self.own.get(program, 0) + share

    def pays_to_compile(self, program: object, share: float, calls: int = 1) -> bool:
        """Counts one call. The job is expected to make so many like it."""
        if pays := self.of(program) + share * calls >= 1:
            share = 1
        self.add(program, share)
        return pays

    def take_over(self, part: "Tally") -> None:
        for program, share in list(part.own.items()):
            self.add(program, share)


_tally = contextvars.ContextVar("tally", default=Tally())  # noqa: B039
current_tally = _tally.get


@contextlib.contextmanager
def counting_in(tally: Tally) -> Iterator[None]:
    token = _tally.set(tally)
    try:
        yield
    finally:
        _tally.reset(token)


@contextlib.contextmanager
def afresh() -> Iterator[None]:
    """For what a study rests on, which must have the same bits whatever has run before."""
    with counting_in(Tally()):
        yield


@contextlib.contextmanager
def compiled(is_large: bool = True) -> Iterator[None]:
    """In a large job every program is compiled at once, so its chunks change no bit."""
    with counting_in(Tally(paid=math.inf) if is_large else current_tally()):
        yield


@contextlib.contextmanager
def uncompiled() -> Iterator[None]:
    """For work that is slight beside the job that it belongs to. It stays in NumPy if it can."""
    with counting_in(Tally(paid=-math.inf)):
        yield
