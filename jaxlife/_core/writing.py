"""Writing a file so that a crash or a full disk leaves the old one, or none."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

PARTIAL = ".partial"


def user_path(path: str | os.PathLike[str]) -> Path:
    """With a leading ~ expanded if it names a home folder, and kept as part of the name if not."""
    return Path(os.path.expanduser(path))


@contextlib.contextmanager
def atomically(path: str | os.PathLike[str], mode: int = 0o666) -> Iterator[BinaryIO]:
    named = user_path(path)
    if named.exists() and not named.is_file() and not named.is_dir():
        # A pipe or a device cannot be replaced.
        with named.open("wb") as stream:
            yield stream
        return
    target = named.resolve()
    partial = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}{PARTIAL}")
    try:
        with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.is_file():
            shutil.copymode(target, partial)
        partial.replace(target)
    except OSError as error:
        raise OSError(error.errno, f"Could not write {named}: {error.strerror or error}") from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
