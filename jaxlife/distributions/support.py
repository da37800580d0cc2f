"""The interval on which a distribution has its mass, and the *place* of a time within it.

A place runs over the whole real line as the time crosses the support, so that both ends are as well
resolved as 0 is. On the plain support, x > 0, it is log x.
"""

import math
from typing import Any, NamedTuple

from jaxlife._core.arrays import Either, namespace


def _is(end: Any, number: float) -> bool:
    return isinstance(end, float) and end == number


class Support(NamedTuple):
    """A finite end may depend on the parameters. An infinite one is always a plain float."""

    lower: Any = 0.0
    upper: Any = math.inf

    @property
    def is_plain(self) -> bool:
        return _is(self.lower, 0) and _is(self.upper, math.inf)

    @property
    def has_lower(self) -> bool:
        return not _is(self.lower, -math.inf)

    @property
    def has_upper(self) -> bool:
        return not _is(self.upper, math.inf)

    def contains(self, x: Either) -> Any:
        return (x > self.lower) & (x < self.upper)

    def moved(self, by: Any) -> "Support":
        return Support(
            self.lower + by if self.has_lower else self.lower,
            self.upper + by if self.has_upper else self.upper,
        )

    def times(self, factor: Any) -> "Support":
        stays = (_is(end, 0) or _is(abs(end), math.inf) for end in self)
        return Support(*(end if s else end * factor for end, s in zip(self, stays, strict=True)))

    def place(self, x: Either) -> Any:
        """0 for a time outside."""
        xp, inside = namespace(self, x), self.contains(x)
        if not self.has_lower and not self.has_upper:
            return xp.arcsinh(xp.where(inside, x, 0))
        from_lower = xp.log(xp.where(inside, x - self.lower, 1)) if self.has_lower else 0.0
        return (
            from_lower - xp.log(xp.where(inside, self.upper - x, 1))
            if self.has_upper
            else from_lower
        )

    def time(self, place: Either, origin: Any = 0.0) -> Any:
        """Less `origin`, which is taken from the nearer end first."""
        xp = namespace(self, place, origin)
        if not self.has_upper:
            return (
                self.lower - origin + xp.exp(place) if self.has_lower else xp.sinh(place) - origin
            )
        if not self.has_lower:
            return self.upper - origin - xp.exp(-place)
        gap = (self.upper - self.lower) * xp.exp(
            -xp.logaddexp(0, xp.where(place < 0, -place, place))
        )
        return xp.where(place < 0, self.lower - origin + gap, self.upper - origin - gap)

    def log_stretch(self, place: Either) -> Any:
        """The log of the derivative of the time."""
        xp = namespace(self, place)
        if self.has_lower != self.has_upper:
            return place if self.has_lower else -place
        if not self.has_lower:
            return xp.logaddexp(place, -place) - math.log(2)
        return xp.log(self.upper - self.lower) - xp.logaddexp(0, place) - xp.logaddexp(0, -place)

    def log_distance(self, place: Either, origin: Any = 0.0) -> tuple[Any, Any]:
        """The log of |time - origin|, even beyond the range of floats, and its sign."""
        if self.is_plain and _is(origin, 0):
            return place, 1.0
        xp = namespace(self, place, origin)
        # So far out, the distance is its own derivative: from an infinite end, or from the origin.
        far = math.log(float(xp.finfo(place.dtype).max)) * 0.8
        endless = ((place > far) & (not self.has_upper)) | ((place < -far) & (not self.has_lower))
        own_end = ((place < -far) & (self.lower == origin)) | (
            (place > far) & (self.upper == origin)
        )
        remote = endless | own_end
        gap = xp.where(
            remote, xp.where(endless, place, -place), self.time(xp.where(remote, 0, place), origin)
        )
        return xp.where(remote, self.log_stretch(place), xp.log(xp.abs(gap))), xp.sign(gap)


def earlier(a: Any, b: Any) -> Any:
    """Of two ends. Infinite ones, and two that are both fixed, stay plain floats."""
    for one, other in ((a, b), (b, a)):
        if isinstance(one, float) and math.isinf(one):
            return other if one > 0 else one
    return min(a, b) if type(a) is type(b) is float else namespace(a, b).minimum(a, b)


def later(a: Any, b: Any) -> Any:
    return -earlier(-a, -b)
