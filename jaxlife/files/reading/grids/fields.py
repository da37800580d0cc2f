"""Array operations on the bytes of a table: cutting out cells, and reading plain numbers.

`numpy.loadtxt` alone takes five times as long as `pandas.read_csv`. The quicker parsers would add a
large dependency, and would still leave the checks of each cell to be made here.
"""

import functools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxlife._core.arrays import Host

_LINE_FEED, _QUOTE, _SPACE, _ZERO = b'\n" 0'
_WIDEST_CELL = 256
_WORD = 8  # bytes
_MASKS = np.array([256**size - 1 for size in range(_WORD + 1)], "<u8")
# With no more digits than this, a whole number over a power of ten is correctly rounded.
_EXACT_DIGITS = 15
_POWERS_OF_TEN = np.array([float(10**k) for k in range(_EXACT_DIGITS + 1)])
_FEW = 4
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # Knuth's multiplicative hash


def cut(lines: bytes, delimiter: str, width: int) -> list[Host] | None:
    """The bytes of each column. None unless every line is `width` cells, plainly quoted."""
    text = np.frombuffer(lines + bytes(_WIDEST_CELL), np.uint8)
    body = text[: len(lines)]
    is_end = body == _LINE_FEED
    count, has_quotes = np.count_nonzero(is_end), b'"' in lines
    is_gap = body <= _SPACE if delimiter == " " else is_end | (body == ord(delimiter))
    if has_quotes:
        is_gap &= ~np.logical_xor.accumulate(body == _QUOTE)
    ends = np.flatnonzero(is_gap)
    starts = np.append(0, ends[:-1] + 1)[: len(ends)]
    if delimiter == " ":
        starts, ends = starts[ends > starts], ends[ends > starts]
        aligned = np.array_equal(
            np.searchsorted(starts, np.flatnonzero(is_end)), width * np.arange(1, count + 1)
        )
    else:
        aligned = is_end[ends[width - 1 :: width]].all()
    if len(ends) != count * width or not aligned or (ends - starts).max() > _WIDEST_CELL:
        return None
    if has_quotes:
        quoted = (text[starts] == _QUOTE) & (text[ends - 1] == _QUOTE)
        if 2 * np.count_nonzero(quoted) != lines.count(b'"'):
            return None
        starts, ends = starts + quoted, ends - quoted
    return [_gathered(text, starts[i::width], ends[i::width]) for i in range(width)]


def _gathered(text: Host, starts: Host, ends: Host) -> Host:
    """A word at a time, with zeros after each cell's end."""
    sizes, words_from = ends - starts, sliding_window_view(text, _WORD).view("<u8")[:, 0]
    words = [
        words_from[starts + first] & _MASKS.take(sizes - first, mode="clip")
        for first in range(0, max(sizes.max(), 1), _WORD)
    ]
    return np.stack(words, 1).view(f"S{_WORD * len(words)}")[:, 0]


def as_floats(cells: Host, mark: str) -> Host | None:
    """NaN for a gap. None unless every other cell is a bare number."""
    whole = np.zeros(len(cells))
    digits, decimals, marks, others = np.zeros((4, len(cells)), np.uint8)
    for byte in cells.view(np.uint8).reshape(len(cells), -1).T.copy():
        if not byte.any():
            break
        value = byte - np.uint8(_ZERO)
        is_digit, is_mark = value < 10, byte == ord(mark)
        whole *= is_digit * np.uint8(9) + np.uint8(1)
        whole += value * is_digit
        digits += is_digit
        decimals += is_digit & (marks > 0)
        marks += is_mark
        others |= ~(is_digit | is_mark) & (byte != 0)
    found = whole / _POWERS_OF_TEN.take(decimals, mode="clip")
    rest = np.flatnonzero((others > 0) | (marks > 1) | (digits == 0) | (digits > _EXACT_DIGITS))
    gaps = (cells[rest] == b"") | (cells[rest] == b"NA")
    found[rest[gaps]], rest = np.nan, rest[~gaps]
    if rest.size:
        # NumPy would take 1_0 and nan for numbers, as Python does.
        if (text := cells[rest].tobytes()).translate(None, b"0123456789+-eE \0" + mark.encode()):
            return None
        try:
            found[rest] = np.frombuffer(text.replace(b",", b"."), cells.dtype)
        except ValueError:
            return None
    return found


def distinct(values: Host) -> tuple[Host, Host]:
    """A row with each distinct float or text, and which of those each row has, without sorting."""
    words = np.ascontiguousarray(values).view(np.uint64).reshape(len(values), -1)
    return _few(words) or _hashed(words)


def _few(words: Host) -> tuple[Host, Host] | None:
    """A status has so few values that a pass for each is the quickest way."""
    which, left, rows = np.zeros(len(words), np.int8), np.ones(len(words), bool), [0]
    while len(rows) <= _FEW:
        left &= functools.reduce(np.logical_or, (word != word[rows[-1]] for word in words.T))
        if not left.any():
            return np.array(rows), which
        which += left
        rows.append(int(left.argmax()))
    return None


def _hashed(words: Host) -> tuple[Host, Host]:
    hashes = np.zeros(len(words), np.uint64)
    for word in words.T:
        hashes ^= word
        hashes *= _MIXER
    bits = len(words).bit_length()
    hashes >>= np.uint64(64 - bits)
    slots, left = hashes.view(np.int64), np.arange(len(words), dtype=np.int32)
    alike, own = np.empty_like(left), words
    holder = np.empty(2**bits, np.int32)
    # Each slot goes to one of its rows. Those that differ from that row try again.
    while left.size:
        holder[slots] = left
        alike[left] = found = holder[slots]
        differs = np.flatnonzero(functools.reduce(np.logical_or, (words.take(found, 0) != own).T))
        left, slots, own = left[differs], slots[differs], own[differs]
    rows = np.flatnonzero(alike == np.arange(len(words), dtype=np.int32))
    holder[rows] = np.arange(len(rows))
    return rows, holder[alike]
