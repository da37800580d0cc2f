"""Knowing a process that was forked from one in which JAX was running, where JAX would hang.

The package imports this at once, so it must not import JAX.
"""

import os
import sys
import threading


def _jax_is_running() -> bool:
    bridge = sys.modules.get("jax._src.xla_bridge")
    # JAX has no public way to ask. If this one goes, having imported JAX counts as running it.
    ask = getattr(bridge, "backends_are_initialized", lambda: "jax" in sys.modules)
    return bool(ask())


def _has_only_python_threads() -> bool:
    """On Linux, this reveals a fork from before this module was imported."""
    try:
        return len(os.listdir("/proc/self/task")) <= threading.active_count()
    except OSError:
        return False


_has_lost_threads = _jax_is_running() and _has_only_python_threads()
_was_running_at_fork = False


def _before_fork() -> None:
    global _was_running_at_fork
    _was_running_at_fork = _has_lost_threads or _jax_is_running()


def _in_child() -> None:
    global _has_lost_threads
    _has_lost_threads = _was_running_at_fork


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_child=_in_child)


def jax_can_run() -> bool:
    return not _has_lost_threads


def refuse_fork() -> None:
    if _has_lost_threads:
        raise RuntimeError(
            "This process was forked from one that had used JAX, which cannot run after a fork. "
            'Start workers with multiprocessing.get_context("spawn"), or use fit_batch.'
        )
