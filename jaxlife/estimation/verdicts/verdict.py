"""What a climb can end in, and the status that users see for each."""

import enum

import numpy as np


class Verdict(enum.IntEnum):
    """Saved results and checkpoints hold these numbers, so they never change."""

    REGULAR = 0
    REDUNDANT = 1  # a regular maximum, once parameters that the model does not need are held
    RIDGE = 2  # these data cannot tell the parameters apart
    LIMIT = 3  # a finite limit, with a smooth density
    EDGE = 4  # a finite limit, in which the density jumps at an observation
    SPIKE = 5
    UNFINISHED = 6
    BAD_START = 7
    OVERFLOW = 8
    BAD_SAMPLE = 9
    STOPPED_SHORT = 10  # by the user's optimiser
    REDUNDANT_LIMIT = 11
    UNSOUND = 12  # the value is rounding error
    SUPPORT_END = 13  # a maximum with an end of the support at an observation
    SEPARATED = 14  # some coefficients run away, and the other parameters have a regular limit


STATUSES = ("converged", "boundary", "not_identifiable", "unbounded", "failed")
_STATUS = {
    Verdict.REGULAR: "converged",
    Verdict.LIMIT: "boundary",
    Verdict.EDGE: "boundary",
    Verdict.SUPPORT_END: "boundary",
    Verdict.SEPARATED: "boundary",
    Verdict.REDUNDANT: "not_identifiable",
    Verdict.RIDGE: "not_identifiable",
    Verdict.REDUNDANT_LIMIT: "not_identifiable",
    Verdict.SPIKE: "unbounded",
}
STATUS_OF = np.array([_STATUS.get(verdict, "failed") for verdict in Verdict])
# The maximum is attained at finite parameters, whether or not they are unique.
ATTAINED = (Verdict.REGULAR, Verdict.REDUNDANT, Verdict.RIDGE, Verdict.SUPPORT_END)

# There is a point to report, if only one on the way to a limit.
_WITH_POINT = (*ATTAINED, Verdict.LIMIT, Verdict.EDGE, Verdict.REDUNDANT_LIMIT, Verdict.SEPARATED)
IS_ATTAINED, HAS_POINT = np.isin(list(Verdict), ATTAINED), np.isin(list(Verdict), _WITH_POINT)
