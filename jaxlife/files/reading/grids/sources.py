"""From a path or a stream to text."""

import codecs
import os
import sys
from typing import IO, Any, NamedTuple, TypeAlias

from jaxlife._core.errors import InputError
from jaxlife._core.writing import user_path

Source: TypeAlias = str | os.PathLike[str] | IO[Any]

MAX_BYTES = 100_000_000

# The longer marks come first: that of UTF-32 begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 936, 949, 950)]
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file",
    b"\x1f\x8b": "compressed",
    b"%PDF": "a PDF",
    b"PAR1": "a Parquet file",
}


class Row(NamedTuple):
    line: int
    cells: list[str]


def content(source: Source) -> tuple[str, bytes | str]:
    """The source's name, and all that it holds."""
    if isinstance(source, str) and source == "-":
        name, held = "standard input", getattr(sys.stdin, "buffer", sys.stdin).read(MAX_BYTES + 1)
    elif isinstance(source, str | os.PathLike):
        name, path = os.fspath(source), user_path(source)
        if path.is_dir():
            raise InputError(f"{name} is a folder, not a file.")
        with path.open("rb") as stream:
            check_size(name, os.fstat(stream.fileno()).st_size)
            held = stream.read(MAX_BYTES + 1)
    elif hasattr(source, "read"):
        name, held = "the stream", source.read(MAX_BYTES + 1)
    else:
        raise InputError(
            f"Expected a path, an open file or a data frame; got {type(source).__name__}."
        )
    check_size(name, len(held))
    return name, held


def check_size(name: str, size: int, limit: int = MAX_BYTES) -> None:
    if size > limit:
        raise InputError(
            f"{name} is over the limit of {limit // 10**6} MB. Pass arrays to Lifetimes instead."
        )


def decoded(raw: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """The text, and a note if its encoding had to be guessed."""
    for start, what in _OTHER_FORMATS.items():
        if raw.startswith(start):
            raise InputError(f"The file is {what}. Save it as CSV or xlsx.")
    encoding = encoding or next(
        (name for mark, name in _MARKS.items() if raw.startswith(mark)), None
    )
    if encoding is None and 4 * raw[:1000].count(0) > len(raw[:1000]):
        encoding = "utf-16-le" if raw[1:1000:2].count(0) > raw[:1000:2].count(0) else "utf-16-be"
    notes = []
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}.") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"The file is not valid {encoding}: {error}.") from None
        encoding = _code_page(raw)
        text, notes = raw.decode(encoding, "replace"), [f"The text was taken to be {encoding}."]
    if "\0" in text.rstrip("\0"):
        raise InputError("The file is not text. Save it as CSV or xlsx.")
    return text, notes


def _code_page(raw: bytes) -> str:
    """Digits are the same in all of them, so a wrong guess can garble only names."""
    from charset_normalizer import from_bytes

    # A few accents are too little to go on, and Western European is by far the commonest.
    if not any(min(run) > 127 for run in zip(raw[:100_000], raw[1:], raw[2:], strict=False)):
        return "cp1252"
    words = b"\n".join(line for line in raw[:100_000].splitlines() if not line.isascii())
    best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
