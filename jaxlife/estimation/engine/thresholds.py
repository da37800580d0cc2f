"""Every threshold of the Newton method, with its reason.

Gains are in units of log-likelihood, and lengths in the solver's coordinates.
"""

# When a climb stops.

#: A step that would gain less is under 1e-4 standard errors long.
TOLERANCE = 5e-9
#: One fit can afford to go on until its gain is rounding error.
POLISHED = 1e-16
#: Enough to walk a ridge to the end of the floats, doubling the step on the way.
ITERATIONS = 300
#: A formula that uses only the log of a parameter can be followed this far.
FAR_LIMIT = 1e7
#: A coordinate this near its limit has reached it.
AT_LIMIT = 1e-6
#: On a plateau or a ridge the gain vanishes too, but there the score times the variance is large:
#: the least curvature is no more than the score can account for.
REGULAR_SCORE = 1e-3
#: A coefficient that runs away takes steps as short as the scatter about the regression is narrow.
COEFFICIENT_SCORE = 2e-5
#: Above this variance, the verdicts must find out whether a regression is at a maximum.
COEFFICIENT_VARIANCE = 1e6
#: A score cannot be smaller than the spacing of floats makes it. There, this is small enough.
REGULAR_ROUNDING = 0.2
#: A variance above this is the reciprocal of rounding error.
REGULAR_VARIANCE = 1e10
#: So many steps in a row that promise so little mean that nothing is left to gain.
FLAT_GAIN, FLAT_STEPS = 1e-10, 4
#: A trust radius below this no longer changes a coordinate near 1.
LEAST_RADIUS = 1e-13
#: With more curvature than this for each unit, features are narrower than a millionth of the
#: data's spread.
SHARPEST = 1e12
#: A sharp climb stops only near its ridge: when a step promises less than so many times its rise.
NEAR_RIDGE = 10.0

# Rough climbs, whose sums are in float32. They only choose where the real climb starts.

#: The step after one that gains this little usually leaves less than TOLERANCE to gain.
ROUGH_TOLERANCE, ROUGH_SCORE = 1e-5, 0.1
#: So does one that gains this share of the step before, up to the second figure, since the gains
#: then fall fast.
NEAR_SHARE, NEAR_GAIN = 1e-3, 1e-3
#: A climb that only surveys the maxima has found one when it is a seventh of a standard error off.
SURVEY_TOLERANCE = 1e-2
#: The rounding error of such a sum.
ROUGH_NOISE = 3e-5
#: A climb that needs more is on a ridge, where float32 has too few digits.
ROUGH_ITERATIONS = 30
#: One that needs more than this in all is seldom bound for a maximum.
REGULAR_ITERATIONS = 45
#: If so few steps in full precision reach the maximum, the two precisions agree on it.
CORROBORATING = 2

# Which points are believed.

#: The rounding error of a sum of terms, relative to their size.
SUM_ERROR = 4e-15
#: The relative spacing of floats.
SPACING = 2.3e-16
#: A value with more rounding error than this, absolute and relative, cannot be compared.
MOST_NOISE, MOST_RELATIVE_NOISE = 1e-4, 1e-9
#: A predicted gain under so many times the noise says nothing of the model's quality.
MEASURABLE_GAIN = 10.0

# The trust region. Each is a ratio of the gain to the gain predicted.

#: Armijo's condition, at its usual value.
ACCEPTED = 1e-4
#: Under this the radius is halved, though the step is kept.
POOR = 0.05
#: Over this the radius may double.
GOOD = 0.5
#: A rejected step leaves this share of its length as the radius.
SHRINK = 0.25

# Two short cuts.

#: A long step along a curved ridge lands beside it. So many short ones may step back onto it.
CORRECTIONS = 2
#: Far from the data the likelihood is a double exponential, which Newton's method descends at a
#: crawl. Steps that beat their prediction by this ratio, with this much to gain, are doubled.
CRAWL_RATIO, CRAWL_GAIN = 1.2, 100.0

# The record of rises, by which spikes are known. Sharpness is half the log of the curvature.

#: A stretch ends when the curvature has grown tenfold.
SHARPER = 1.15
#: It starts afresh when the curvature has fallen to about a seventh.
BLUNTER = 1.0
