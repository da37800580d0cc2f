"""From a path or a stream to text."""

import os
import sys
from typing import IO, Any, NamedTuple, TypeAlias

from jaxlife._core.errors import InputError
from jaxlife._core.writing import user_path

Source: TypeAlias = str | os.PathLike[str] | IO[Any]

MAX_BYTES, MAX_CELLS = 100_000_000, 20_000_000
# The disorder that charset-normalizer allows. Its default, for prose, takes emoji for damage.
_MOST_SYMBOLS = 1.0
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file",
    b"\x1f\x8b": "compressed",
    b"%PDF": "a PDF",
}
_PLAINER = {ord(c) + 0xFEE0: c for c in "0123456789.,+-"} | {0xFEFF: "", 0x200B: ""}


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
    """The text, and a doubt if its encoding is a guess."""
    from charset_normalizer import from_bytes

    for start, what in _OTHER_FORMATS.items():
        if raw.startswith(start):
            raise InputError(f"The file is {what}. Save it as CSV or xlsx.")
    if encoding:
        try:
            return raw.decode(encoding), []
        except (LookupError, UnicodeError) as error:
            raise InputError(f"The file cannot be read as {encoding}: {error}.") from None
    # The library ranks its matches by their words, and a table has few.
    matches = from_bytes(raw, threshold=_MOST_SYMBOLS)
    match = min(matches, key=lambda m: m.encoding not in ("ascii", "utf_8"), default=None)
    if match is None:
        raise InputError("The file is not text, or its --encoding must be given.")
    doubt = (
        f"The text was taken to be {match.encoding}, which may garble names and labels. Name its "
        "encoding, as in --encoding cp1252."
    )
    return str(match), [] if match.encoding.startswith(("ascii", "utf")) else [doubt]


def plainer(text: str) -> str:
    """With ordinary digits, and no characters of zero width."""
    return text if text.isascii() else text.translate(_PLAINER)
