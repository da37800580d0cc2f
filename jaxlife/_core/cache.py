"""Compiled programs kept on disk between runs. Any trouble with the folder just means compiling.

JAX's own cache is a global setting, and finds a program only after tracing it, which takes half
as long as compiling. This one is keyed by what the program is made from.
"""

import contextlib
import dataclasses
import functools
import hashlib
import os
import platform
import sys
from pathlib import Path
from typing import Any

from jaxlife._core.writing import atomically

MAX_BYTES = 256_000_000
_SUFFIX = ".program"
_folder: Path | None = None


def enable_cache(folder: str | os.PathLike[str] | None = None) -> Path | None:
    """Keep compiled programs between runs, by default in the user's cache folder.

    Returns the folder, or None if it cannot be used. A cache holds code, so it has to be the
    user's own, and is closed to everyone else.
    """
    global _folder
    _folder = None
    try:
        path = Path(folder).expanduser() if folder else _cache_home() / "jaxlife"
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not _is_own(path.stat()):
            return None
        if hasattr(os, "getuid") and path.stat().st_mode & 0o077:
            path.chmod(path.stat().st_mode & 0o700)
    except (OSError, RuntimeError):
        return None
    _folder = path.resolve()
    return _folder


def is_enabled() -> bool:
    return _folder is not None


def _cache_home() -> Path:
    for variable in ("XDG_CACHE_HOME", "LOCALAPPDATA"):
        if os.path.isabs(chosen := os.environ.get(variable, "")):
            return Path(chosen)
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")


def _is_own(status: os.stat_result) -> bool:
    return not hasattr(os, "getuid") or status.st_uid == os.getuid()


def recipe(value: Any) -> str:
    """The same text in every run, for a program made of this package's own code.

    Raises LookupError if there is anything else in it, such as a user's function.
    """
    if value is None or isinstance(value, str | int | float):
        return repr(value)
    if isinstance(value, tuple | list):
        return f"({', '.join(map(recipe, value))})"
    if isinstance(value, functools.partial):
        return recipe([value.func, *value.args, *sorted(value.keywords.items())])
    if str(getattr(value, "__module__", "")).startswith("jaxlife."):
        if hasattr(value, "digest"):
            return str(value.digest)
        if dataclasses.is_dataclass(value):
            return recipe(
                [type(value).__name__, *(getattr(value, f.name) for f in dataclasses.fields(value))]
            )
        if hasattr(value, "__code__") and not value.__closure__:
            return f"{value.__module__}.{value.__qualname__}:{value.__code__.co_firstlineno}"
    raise LookupError(value)


def source_files() -> list[Path]:
    """The whole package, so that no move of code can leave a stale program in use."""
    return sorted(Path(__file__).parent.parent.rglob("*.py"))


@functools.cache
def _circumstances() -> bytes:
    """Our source, the compiler and the processor."""
    import jax
    import jaxlib.version
    from numpy._core import _multiarray_umath as numpy_core  # type: ignore[attr-defined]

    digest = hashlib.sha256()
    for file in source_files():
        digest.update(file.read_bytes())
    settings = sorted((k, v) for k, v in os.environ.items() if k.startswith(("XLA_", "JAX_")))
    processor = platform.machine(), numpy_core.__cpu_features__
    digest.update(
        repr(
            (jax.__version__, jaxlib.version.__version__, sys.version, settings, processor)
        ).encode()
    )
    return digest.digest()


def _file(folder: Path, key: str) -> Path:
    return folder / (hashlib.sha256(_circumstances() + key.encode()).hexdigest()[:40] + _SUFFIX)


def fetch(key: str) -> bytes | None:
    if _folder is None:
        return None
    try:
        with (file := _file(_folder, key)).open("rb") as stream:
            own, checksum, content = (
                _is_own(os.fstat(stream.fileno())),
                stream.read(32),
                stream.read(),
            )
    except OSError:
        return None
    with contextlib.suppress(OSError):
        os.utime(file)
    return content if own and hashlib.sha256(key.encode() + content).digest() == checksum else None


def keep(key: str, content: bytes) -> None:
    """And drop the least recently used programs beyond MAX_BYTES."""
    if _folder is None:
        return
    with contextlib.suppress(OSError):
        with atomically(_file(_folder, key)) as stream:
            stream.write(hashlib.sha256(key.encode() + content).digest() + content)
        entries = [(file.stat(), file) for file in _folder.iterdir() if _SUFFIX in file.name]
        total = 0
        for status, file in sorted(entries, key=lambda entry: -entry[0].st_mtime):
            if (total := total + status.st_size) > MAX_BYTES:
                file.unlink(missing_ok=True)
