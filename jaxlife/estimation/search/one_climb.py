"""One sample of a model with one maximum. As in a large batch, only a failure is searched."""

import contextlib
import math

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife.data.rows import Rows
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.engine.climbing import climb
from jaxlife.estimation.engine.newton import Halt
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.engine.thresholds import POLISHED, REGULAR_ITERATIONS
from jaxlife.estimation.search.rounds import SEARCHED_ROWS, summarised
from jaxlife.estimation.search.selection import Candidates
from jaxlife.estimation.verdicts.confirmation import is_doubtful
from jaxlife.estimation.verdicts.verdict import Verdict

# After a step that gains less than this, the next gains less than the tolerance.
_PLAIN_STEPS, _LAST_GAIN = 10, 1e-5
# All the steps on one row in so many cost less than the pass over a long sample that they spare.
_THINNING = 32


def suits_one_climb(spec: Spec, rows: Rows) -> bool:
    """A window or an edge can add maxima."""
    return not (spec.family.has_edges or rows.entry.any() or rows.columns.may_be_truncated())


def in_one_climb(problem: Problem, rows: Rows, free: Host) -> Candidates | None:
    """None unless it ends at a regular maximum that is beyond doubt."""
    sample = np.zeros(1, int)
    summary = summarised(problem, rows, max(SEARCHED_ROWS, rows.size // _THINNING))
    start = _head_start(summary, sample, np.flatnonzero(free))
    found = climb(problem, start, sample, free, REGULAR_ITERATIONS, POLISHED)
    if found.halt[0] != Halt.CONVERGED or is_doubtful(problem, found)[0]:
        return None
    return Candidates(found, np.full(1, Verdict.REGULAR, np.int8), sample)


def _head_start(problem: Problem, sample: Host, moving: Host) -> Host:
    """Plain Newton steps, at a tenth of the cost of careful ones. They decide nothing."""
    best, highest, step = problem.plausible(sample), -np.inf, np.zeros((len(problem.spec.slots), 1))
    with quiet(), contextlib.suppress(np.linalg.LinAlgError):
        for _ in range(_PLAIN_STEPS):
            value, gradient, information, _ = problem.evaluate(best + step, sample)
            if not value[0] > highest:
                step /= 4
                continue
            best, highest, slope = best + step, value[0], gradient[moving, 0]
            # Where the curvature has the wrong sign, its size still gives a fair step.
            curvatures, axes = np.linalg.eigh(information[moving[:, None], moving, 0])
            move = axes @ (slope @ axes / np.abs(curvatures))
            step[moving, 0] = move / max(math.hypot(*move), 1)
            if move @ slope < _LAST_GAIN:
                return best + step
    return best
