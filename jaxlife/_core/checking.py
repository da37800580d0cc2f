"""Whether an executable gives the results of the program that it was compiled from."""

import functools
from collections.abc import Callable, Sequence
from typing import Annotated, Any, NamedTuple

import jax
import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife._core.interpreter.steps import Interpreter

# Results may differ as much as several nudges of the arguments would change them.
_NUDGE, _NUDGES = 1e-7, 10
# So small a share of the largest entry of its lane may be all that cancellation has left.
_CANCELLED = 1e-12
# So many lanes may be wrong, since rounding can send a fit down another path.
_STRAY_SHARE = 0.25


def _every_entry(results: Sequence[Host]) -> Host:
    return np.concatenate([np.ravel(result) for result in results])[None]


class Trial(NamedTuple):
    """Arguments that give a program little work."""

    arguments: Sequence[Any]
    # From the leaves of the results, those that the arguments gave work to.
    by_lane: Callable[[Sequence[Host]], Annotated[Host, "entries lanes"]] = _every_entry
    tolerance: float = 1e-7


class Check:
    """The answers to a trial by NumPy, which are found while the compiler works."""

    def __init__(self, interpreter: Interpreter, trial: Trial) -> None:
        self.interpreter, self.trial = interpreter, trial
        self.leaves = [np.asarray(leaf) for leaf in jax.tree.leaves(trial.arguments)]
        self.right = trial.by_lane(interpreter(*self.leaves))

    @functools.cached_property
    def _nudged(self) -> Host:
        generator = np.random.default_rng(0)

        def nudged(leaf: Host) -> Host:
            # Whole numbers may be counts or flags.
            noise = _NUDGE * generator.uniform(-1, 1, leaf.shape)
            return leaf if leaf.dtype.kind != "f" else leaf * (1 + noise * (leaf % 1 != 0))

        return self.trial.by_lane(self.interpreter(*map(nudged, self.leaves)))

    def passes(self, executable: Callable[..., Any]) -> bool:
        results = jax.tree.leaves(executable(*self.trial.arguments))
        found, right = self.trial.by_lane(list(map(np.asarray, results))), self.right
        # The zeros that fill a page would outvote the results.
        most = _STRAY_SHARE * np.count_nonzero(((found != 0) | (right != 0)).any(0))
        with quiet():
            largest = np.where(np.isfinite(right), np.abs(right), 0).max(0)
            least = self.trial.tolerance + _CANCELLED * largest
            differs = ~np.isclose(found, right, self.trial.tolerance, least, equal_nan=True)
            if differs.any(0).sum() > most:
                is_firm = np.isclose(self._nudged, right, equal_nan=True, rtol=1, atol=1)
                is_near = np.abs(found - right) <= _NUDGES * np.abs(self._nudged - right)
                differs &= ~is_near & is_firm.all(0)
        return bool(differs.any(0).sum() <= most)
