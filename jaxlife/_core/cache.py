"""Programs kept on disk between runs. Any trouble with the folder just means building them again.

JAX's own cache is a global setting, and finds a program only after tracing it, which takes half
as long as compiling. This one is keyed by what the program is made from.
"""

import contextlib
import dataclasses
import functools
import hashlib
import os
import platform
import re
import stat
import sys
import threading
from pathlib import Path
from typing import Any

from jaxlife._core.errors import warn
from jaxlife._core.writing import atomically, user_path

MAX_BYTES = 256_000_000
_SUFFIX = ".program"
# A program, or one that a crash left half written. Nothing else in the folder is ever deleted.
_OWN_NAME = re.compile(r"[0-9a-f]{40}\.program|\.[0-9a-f]{40}\.program\.[0-9a-f]{8}\.partial")
_PACKAGE = Path(__file__).parent.parent
_VARIABLE = "JAXLIFE_CACHE"
_YES, _NO = ("1", "true", "yes", "on"), ("0", "false", "no", "off")
# Listing the folder is slow. So it is done at the first write, and after each such share of it.
_CHECKED_SHARE, _unchecked = 0.01, MAX_BYTES
_folder: Path | None = None
# Until a call or a command has chosen, the variable does, when the first program is wanted.
_is_chosen = False
_choosing = threading.Lock()


def enable_cache(folder: str | os.PathLike[str] | None = None) -> Path | None:
    """Keep compiled programs between runs, by default in the user's cache folder.

    Returns the folder, or None if it cannot be used. A cache holds code, so it has to be the
    user's own. In a folder that others can write to, it gets a private folder of its own.

    The environment variable JAXLIFE_CACHE=1 does the same with no call. If that variable names a
    folder instead, the folder is also the default here.
    """
    global _folder, _is_chosen
    named = _setting() if _setting().lower() not in _YES + _NO else None
    _folder = _usable(folder or named)
    _is_chosen = True
    return _folder


def choose_for_command(wanted: bool) -> None:
    """Commands keep programs unless an option or the variable says not to."""
    global _is_chosen
    if wanted and _setting().lower() not in _NO:
        enable_cache()
    _is_chosen = True


def is_enabled() -> bool:
    global _is_chosen
    with _choosing:
        if not _is_chosen and _setting().lower() not in ("", *_NO) and enable_cache() is None:
            warn(f"{_VARIABLE}={_setting()} gives no folder of your own, so no program is kept.")
        _is_chosen = True
    return _folder is not None


def _setting() -> str:
    return os.environ.get(_VARIABLE, "").strip()


def _usable(folder: str | os.PathLike[str] | None) -> Path | None:
    try:
        path = user_path(folder) if folder else _cache_home() / "jaxlife"
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not _is_own(path.stat()):
            return None
        if not _is_protected(path.stat()):
            path /= "jaxlife-programs"
            path.mkdir(mode=0o700, exist_ok=True)
            if not _is_protected(path.lstat()):
                return None
    except (OSError, RuntimeError):
        return None
    return path.resolve()


def _cache_home() -> Path:
    for variable in ("XDG_CACHE_HOME", "LOCALAPPDATA"):
        if os.path.isabs(chosen := os.environ.get(variable, "")):
            return Path(chosen)
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")


def _is_own(status: os.stat_result) -> bool:
    return not hasattr(os, "getuid") or status.st_uid == os.getuid()


def _is_protected(status: os.stat_result) -> bool:
    """Whether only this user can change it."""
    others_can_write = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return not hasattr(os, "getuid") or (_is_own(status) and not others_can_write)


def key_of(function: Any, examples: Any, *settings: Any) -> str | None:
    """None if it is not to be kept. A user's code never is: nothing shows when that has changed."""
    import jax
    import numpy as np

    if not is_enabled():
        return None
    shapes = [(np.shape(leaf), np.result_type(leaf)) for leaf in jax.tree.leaves(examples)]
    try:
        return repr((recipe(function), shapes, settings))
    except LookupError:
        return None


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
            name = f"{value.__module__}.{value.__qualname__}:{value.__code__.co_firstlineno}"
            return recipe([name, getattr(value, "__self__", None), value.__defaults__])
    raise LookupError(value)


def source_files() -> list[Path]:
    """The whole package, so that no move of code can leave a stale program in use."""
    return sorted(_PACKAGE.rglob("*.py"))


def _source_times() -> dict[Path, int]:
    with contextlib.suppress(OSError):
        return {file: file.stat().st_mtime_ns for file in _PACKAGE.rglob("*.py")}
    return {}


_TIMES_AT_IMPORT = _source_times()


@functools.cache
def _circumstances() -> bytes:
    """Our source, the compiler and the processor."""
    import jax
    import jaxlib.version
    import numpy as np
    from numpy._core import _multiarray_umath as numpy_core  # type: ignore[attr-defined]

    digest = hashlib.sha256()
    for file in source_files():
        digest.update(file.read_bytes())
    if not _TIMES_AT_IMPORT or _source_times() != _TIMES_AT_IMPORT:
        # After an upgrade under a running process, the source is not that of the code in memory.
        digest.update(os.urandom(16))
    settings = sorted((k, v) for k, v in os.environ.items() if k.startswith(("XLA_", "JAX_")))
    processor = platform.machine(), np.__version__, numpy_core.__cpu_features__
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
                _is_protected(os.fstat(stream.fileno())),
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
    global _unchecked
    if _folder is None:
        return
    with contextlib.suppress(OSError):
        with atomically(_file(_folder, key), mode=0o600) as stream:
            stream.write(hashlib.sha256(key.encode() + content).digest() + content)
        if (_unchecked := _unchecked + len(content)) < _CHECKED_SHARE * MAX_BYTES:
            return
        _unchecked = 0
        entries = [
            (file.lstat(), file) for file in _folder.iterdir() if _OWN_NAME.fullmatch(file.name)
        ]
        total = 0
        for status, file in sorted(entries, key=lambda entry: -entry[0].st_mtime):
            if (total := total + status.st_size) > MAX_BYTES:
                file.unlink(missing_ok=True)
