"""Every threshold of the verdicts, with its reason.

Gains are in units of log-likelihood, distances in the solver's coordinates, and slides in spreads
of the log times.
"""

# Maxima.

#: Values closer than this are the same maximum: it is 200 times the solver's tolerance.
SAME = 1e-6
#: A curvature below this is no curvature: it allows a factor of e^1000 in a parameter.
FLAT_CURVATURE = 1e-6
#: A parameter with more than this share of a flat direction takes part in it.
IN_FLAT_DIRECTION = 1e-4
#: With a standard error above this on the log scale, the 95% interval spans a factor of 2,500.
NEARLY_FLAT = 2.0
#: The log of the largest float, to the nearest whole number below that of the smallest.
FLOAT_RANGE = 708.0

# Limits.

#: This far from its plausible value, a parameter is running away.
REMOTE = 12.0
#: This far from it, a parameter is worth naming beside a spike or a jump.
FAR = 4.0
#: With a variance above this, the objective does not pin a coordinate down.
LOOSE_VARIANCE = 1e3
#: A coordinate has a finite limit if it moves less than this while a runaway goes twice as far.
SETTLED = 0.05
#: Curvatures are floored here when such variances are summed.
LEAST_CURVATURE = 1e-9
#: Times that agree more closely than this can put a maximum beyond the resolution of floats.
RESOLVED_SPREAD = 1e-5
#: There, a maximum is believed if steps of so many standard errors lose what its curvature
#: predicts, within the second share.
PROBING_STEP, CURVATURE_ERROR = 0.1, 0.1
#: Times that agree this closely are equal but for rounding.
TIED = 1e-14
#: With this much still to gain for each unit beyond the range of floats, a point is no limit.
FAR_SHORT = 0.05
#: A maximum beyond the range of floats shows as this much of a fall, so many times as far on.
TURNS_DOWN, FURTHER = 1e-7, 2.0
#: A fall this many times what the curvature predicts is the edge of a plateau.
ABRUPT = 100.0

# Spikes. Squeezing a density by a factor e gains 1 for each failure under it, and never ends.

#: Two successive rises within this ratio are steady.
STEADY = 1.5
#: A steady rise lies between these multiples of the lightest failure's weight and of all weight.
LEAST_RISE, MOST_RISE = 0.4, 2.5
#: A slope with less curvature than this, for each unit of weight, goes on for ever.
STRAIGHT = 1e-3
#: The log of a density, times the spread, above any smooth fit's. A normal law peaks at -0.9.
PEAK = 3.0

# Jumps.

#: The data are slid this far: enough to take an observation over a jump, and little for a curve.
SLIDE = 0.03
#: This far, for a climb that has arrived: a jump that is further off touches no observation.
SHORT_SLIDE = 1e-3
#: A smooth density has a curvature along the time axis of about 1 for each unit. It has a narrow
#: feature if that exceeds the first of these for each unit, plus the second.
NARROW_PER_UNIT, NARROW = 50.0, 1e3

# Choosing among climbs.

#: A climb that was cut off this near one that arrived was on its way to the same place.
CUT_OFF = 1e-3
#: A degenerate shape is mentioned if it is this much higher than the fit.
WORTH_MENTION = 1e-3
#: Rounding error in a value, for each unit of weight.
VALUE_ERROR = 1e-14

# Parameters that no data can tell apart.

#: Exact dependence of the scores leaves rounding error, near 1e-15. Deep stacks of generators that
#: are identifiable come down to about 1e-8.
DEPENDENT = 1e-11
#: A parameter with more than this share of a dependence takes part in it.
INVOLVED = 1e-6


# Values that are rounding error.

#: A value is confirmed if random rounding moves it by less than this, absolute and relative.
CONFIRMED, CONFIRMED_RELATIVE = 1e-5, 1e-9
#: If a few rows, the extremes among them, imply less than this share of that, the rest are spared.
BEYOND_DOUBT = 1e-3
#: Within this distance of its plausible point, a regular maximum needs no more confirmation than
#: its own convergence, which rounding error would have prevented.
MODEST = 6.0
#: A climb that ran into rounding error is repeated with its coordinates kept within these limits.
RETREATS = (18.0, 11.0)

# Ends of the support.

#: A climb is against an end if a slide this small takes an observation out of the support.
TOUCHING = 1e-4
#: A climb that stops with an end this near an observation may be short of a maximum nearer still.
NEAR_AN_END = 1e-2
#: The weights of the barrier that holds it off, in turn. The last is the gain that it forgoes.
BARRIERS = (1e-1, 1e-3, 1e-5, 1e-8)
#: A slope above this, for each unit and spread, comes from a pole of the density.
POLE = 1e5


# Fragile maxima.

#: A maximum is fragile if, without so few units, less than this share of the information is left in
#: some direction. Of 300 samples of 20 from a three-parameter model, about one keeps less.
FEW, FRAGILE_SHARE = 4, 2e-4
#: In a small sample every fit rests on a few units, as its standard errors say. So each parameter
#: keeps the first of these many failures, and of the rest one in so many may be among the few.
FAILURES_EACH, SPARE_FOR_EACH = 2, 3

# Ends that move.

#: With a cdf that leaves its end as a power below this, the information about the end is infinite.
#: A power of exactly 2 is irregular too, and is measured to about three digits.
REGULAR_POWER = 2.002
# Below this power the density at a moving end is infinite. The variance of a distance's estimates
# then comes from times nearer the end than a sample has. An exact 1 stays above it.
BOUNDED_POWER = 0.99
