"""`save` and `load`. A file is a zip of `result.json` and NumPy arrays; nothing in it is run."""

import io
import json
import os
import zipfile
import zlib
from typing import Any

import numpy as np

from jaxlife._core.errors import InputError, whole_number
from jaxlife._core.results import Result
from jaxlife._core.writing import atomically, user_path
from jaxlife._version import __version__
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.files.storage.checks import check_loaded
from jaxlife.files.storage.encoding import Contents, decoded, encoded

# The newest that can be read. A file is written in the oldest that can hold it.
FORMAT = 4
_INDEX = "result.json"
_DAMAGE = (
    ArithmeticError,
    AttributeError,
    EOFError,
    IndexError,
    KeyError,
    NotImplementedError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
    zipfile.BadZipFile,
    zlib.error,
)


def save(result: Result | Lifetimes, path: str | os.PathLike[str]) -> None:
    """Write any result, or `Lifetimes`, to a file that `load` reads.

    The file appears whole or not at all.
    """
    if not isinstance(result, Result | Lifetimes):
        raise InputError(
            f"save takes a result of jaxlife, then a path; got {type(result).__name__}."
        )
    stored = encoded(result, contents := Contents())
    index = {"format": contents.format_number, "jaxlife": __version__, "result": stored}
    with (
        atomically(path) as stream,
        zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr(_INDEX, json.dumps(index, allow_nan=False))
        for number, array in enumerate(contents.arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def load(path: str | os.PathLike[str]) -> Any:
    """The result or the data that `save` wrote to this file.

    To compute with a model made from a function of your own, `define` it before loading.
    """
    with user_path(path).open("rb") as stream:
        try:
            with zipfile.ZipFile(stream) as archive:
                index = json.loads(archive.read(_INDEX))
                if (found := whole_number("format", index["format"])) <= FORMAT:
                    result = decoded(
                        index["result"],
                        lambda n: np.load(io.BytesIO(archive.read(f"{n}.npy")), allow_pickle=False),
                        found,
                    )
                    check_loaded(result)
                    return result
        except _DAMAGE as error:
            raise InputError(
                f"{path} is damaged, or is not a file from jaxlife.save ({error})."
            ) from error
    raise InputError(
        f"{path} has format {found}, from a newer version of jaxlife. This one reads up to "
        f"{FORMAT}: upgrade it."
    )
