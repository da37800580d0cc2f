"""The models' textbook formulas in mpmath. It shares no code with the package.

Each gives the pair (F, S), because in a remote tail no affordable precision finds 1 - F.
"""

import mpmath as mp

mp.mp.dps = 130


def _by_cumhaz(h):
    return -mp.expm1(-h), mp.exp(-h)


def _by_odds(odds):
    return odds / (1 + odds), 1 / (1 + odds)


def _cumhaz(g, s):
    return -mp.log1p(-g) if g < 0.5 else -mp.log(s)


def _sf_power(g, s, b):
    return _by_cumhaz(b * _cumhaz(g, s))


def _cdf_power(g, s, a):
    return _sf_power(s, g, a)[::-1]


def _normal(w):
    return mp.ncdf(w), mp.ncdf(-w)


def _gamma(a, z):
    tail = mp.gammainc(a, *((0, z) if z < a + 1 else (z,)), regularized=True)
    return (tail, 1 - tail) if z < a + 1 else (1 - tail, tail)


def _beta(g, s, a, b):
    if g * b > s * a:
        return _beta(s, g, b, a)[::-1]
    return (tail := mp.betainc(a, b, 0, g, regularized=True)), 1 - tail


def _lindley_cumhaz(x, lam):
    return lam * x - mp.log1p(lam * x / (1 + lam))


def _generalized_gamma(x, mu, sigma, q):
    w = (mp.log(x) - mu) / sigma
    return _normal(w) if q == 0 else _gamma(q**-2, q**-2 * mp.exp(q * w))[:: int(mp.sign(q))]


def _gompertz(x, shape, rate):
    return _by_cumhaz(rate / shape * mp.expm1(shape * x) if shape else rate * x)


def _inverse_gaussian(x, mean, shape):
    r = mp.sqrt(shape / x)
    (g, s), extra = _normal(r * (x / mean - 1)), mp.ncdf(-r * (x / mean + 1))
    return g + mp.exp(2 * shape / mean) * extra, s - mp.exp(2 * shape / mean) * extra


def _lindley_exponential(x, phi, eta):
    return _by_cumhaz(_lindley_cumhaz(_cumhaz(*_by_cumhaz(eta * x)[::-1]), phi))[::-1]


def _llogw(x, s, c, alpha, beta):
    return _by_cumhaz(alpha * x**beta + mp.log1p((x / s) ** c))


def _gelllog(x, lam, c, alpha, delta):
    inner = _by_cumhaz(_lindley_cumhaz(x, lam) + mp.log1p(x**c))
    return _gamma(delta, _cumhaz(*_cdf_power(*inner, alpha)))


def _allog(g, s, delta, theta):
    (g, s), d = _cdf_power(g, s, theta), delta**theta
    return (1 + d) * g / (d + g), d * s / (d + g)


def _poisson(g, s, lam):
    if lam == 0:
        return g, s
    return mp.expm1(-lam * g) / mp.expm1(-lam), mp.expm1(lam * s) / mp.expm1(lam)


BASELINES = {
    "exponential": lambda x, rate: _by_cumhaz(rate * x),
    "weibull": lambda x, shape, scale: _by_cumhaz((x / scale) ** shape),
    "rayleigh": lambda x, scale: _by_cumhaz((x / scale) ** 2),
    "frechet": lambda x, shape, scale: _by_cumhaz((x / scale) ** -shape)[::-1],
    "loglogistic": lambda x, shape, scale: _by_odds((x / scale) ** shape),
    "lognormal": lambda x, mu, sigma: _normal((mp.log(x) - mu) / sigma),
    "gamma": lambda x, shape, rate: _gamma(shape, rate * x),
    "generalized_gamma": _generalized_gamma,
    "gompertz": _gompertz,
    "signed_gompertz": _gompertz,
    "burr12": lambda x, c, k, scale: _by_cumhaz(k * mp.log1p((x / scale) ** c)),
    "dagum": lambda x, c, k, scale: _by_cumhaz(k * mp.log1p((x / scale) ** -c))[::-1],
    "lomax": lambda x, shape, scale: _by_cumhaz(shape * mp.log1p(x / scale)),
    "lindley": lambda x, lam: _by_cumhaz(_lindley_cumhaz(x, lam)),
    "lindley_exponential": _lindley_exponential,
    "half_cauchy": lambda x, scale: [2 / mp.pi * mp.atan(y) for y in (x / scale, scale / x)],
    "birnbaum_saunders": lambda x, a, b: _normal((mp.sqrt(x / b) - mp.sqrt(b / x)) / a),
    "inverse_gaussian": _inverse_gaussian,
    "nadarajah_haghighi": lambda x, beta, eta: _by_cumhaz(mp.expm1(eta * mp.log1p(beta * x))),
    "modified_weibull": lambda x, delta, lam, theta: _by_cumhaz(delta * x + (theta * x) ** lam),
    "new_modified_weibull": lambda x, a, g, lam, b: _by_cumhaz(
        mp.expm1(a * x**g) - mp.expm1(-b * x**lam)
    ),
    "allog_exponential": lambda x, delta, theta, eta: _allog(*_by_cumhaz(eta * x), delta, theta),
    "apt_loglogistic": lambda x, a, b, alpha: _poisson(*_by_odds((x / a) ** b), -mp.log(alpha)),
    "loglogistic_weibull": _llogw,
    "gelllog": _gelllog,
    "ogell": lambda x, sigma, lam, theta, gamma: _cdf_power(
        *_by_cumhaz((x / sigma) ** theta / lam), gamma
    ),
    "loglogistic_exponential": lambda x, s, c, alpha: _llogw(x, s, c, alpha, 1),
    "loglogistic_rayleigh": lambda x, s, c, alpha: _llogw(x, s, c, alpha, 2),
    "lomax_weibull": lambda x, s, alpha, beta: _llogw(x, s, 1, alpha, beta),
    "lomax_exponential": lambda x, s, alpha: _llogw(x, s, 1, alpha, 1),
    "lomax_rayleigh": lambda x, s, alpha: _llogw(x, s, 1, alpha, 2),
    "gellog": lambda x, c, alpha, delta: _gelllog(x, 0, c, alpha, delta),
    "gllog": lambda x, c, delta: _gelllog(x, 0, c, 1, delta),
    "glllog": lambda x, lam, c, delta: _gelllog(x, lam, c, 1, delta),
    "elllog": lambda x, lam, c, alpha: _gelllog(x, lam, c, alpha, 1),
    "lllog": lambda x, lam, c: _gelllog(x, lam, c, 1, 1),
    "ellog_unit": lambda x, c, alpha: _gelllog(x, 0, c, alpha, 1),
    "loglogistic_unit": lambda x, c: _gelllog(x, 0, c, 1, 1),
}
GENERATORS = {
    "exponentiated": _cdf_power,
    "lehmann2": _sf_power,
    "kumaraswamy": lambda g, s, a, b: _sf_power(*_cdf_power(g, s, a), b),
    "beta_g": _beta,
    "marshall_olkin": lambda g, s, p: _by_odds(g / (p * s)),
    "topp_leone": lambda g, s, a: _cdf_power(*_sf_power(g, s, 2), a),
    "allog": _allog,
    "alpha_power": lambda g, s, alpha: _poisson(g, s, -mp.log(alpha)),
    "odd_generalized_exponential": lambda g, s, rho, a: _cdf_power(*_by_cumhaz(rho * g / s), a),
    "zb_gamma": lambda g, s, delta: _gamma(delta, _cumhaz(g, s)),
    "transmuted": lambda g, s, lam: (g * (g + (1 + lam) * s), s * (s + (1 - lam) * g)),
    "odd_loglogistic": lambda g, s, a: _by_odds((g / s) ** a),
    "poisson_g": _poisson,
    "geometric_g": lambda g, s, p: _by_odds(g / ((1 - p) * s)),
    "rb_gamma": lambda g, s, delta: _gamma(delta, _cumhaz(s, g))[::-1],
    "weibull_g": lambda g, s, alpha, beta: _by_cumhaz((_cumhaz(g, s) / beta) ** alpha),
}
RECIPES = {
    "gamma_dagum": "zb_gamma(dagum)",
    "beta_weibull": "beta_g(weibull)",
    "beta_loglogistic": "beta_g(loglogistic)",
    "beta_half_cauchy": "beta_g(half_cauchy)",
    "beta_generalized_exponential": "beta_g(exponentiated(exponential))",
    "beta_generalized_lindley": "beta_g(exponentiated(lindley))",
    "exponentiated_exponential": "exponentiated(exponential)",
    "exponentiated_modified_weibull": "exponentiated(modified_weibull)",
    "exponentiated_weibull": "exponentiated(weibull)",
    "kumaraswamy_weibull": "kumaraswamy(weibull)",
    "marshall_olkin_weibull": "marshall_olkin(weibull)",
}


def _applied(formula, first, values):
    count = formula.__code__.co_argcount - len(first)
    return formula(*first, *(next(values) for _ in range(count)))


def _law(expression, x, values):
    head, _, rest = RECIPES.get(expression, expression).partition("(")
    if head == "series":
        return _by_cumhaz(sum(_cumhaz(*_law(part, x, values)) for part in rest[:-1].split(", ")))
    if head == "mixture":
        *firsts, total = (_law(part, x, values) for part in rest[:-1].split(", "))
        for part, weight in reversed([(part, next(values)) for part in firsts]):
            total = [weight * a + (1 - weight) * b for a, b in zip(part, total, strict=True)]
        return total
    if head == "cure":
        (g, s), cured = _law(rest[:-1], x, values), next(values)
        return (1 - cured) * g, cured + (1 - cured) * s
    if head == "shifted":
        own = [next(values) for _ in range(_count(rest[:-1]))]
        return _law(rest[:-1], x - next(values), iter(own))
    if rest:
        return _applied(GENERATORS[head], _law(rest[:-1], x, values), values)
    found = _applied(BASELINES[head], [x if x > 0 else 1], values)
    return found if x > 0 else (mp.mpf(0), mp.mpf(1))


def _count(expression):
    """Of its parameters."""
    values = iter([mp.mpf(0.5)] * 20)
    _law(expression, mp.mpf(1), values)
    return 20 - len(list(values))


def tails(expression, x, values):
    return _law(expression, mp.mpf(x), map(mp.mpf, values))


def cdf(expression, x, values):
    return tails(expression, x, values)[0]


def log_tails(expression, x, values):
    g, s = tails(expression, x, values)
    return -_cumhaz(s, g), -_cumhaz(g, s)


def pdf(expression, x, values):
    """By a central difference of the smaller tail, with more digits if that has levelled off."""
    for digits in (130, 600, 6000):
        with mp.workdps(digits):
            x, step = mp.mpf(x), mp.mpf(10) ** -70
            before, after = (tails(expression, x * (1 + s), values) for s in (-step, step))
            side = int(after[1] < after[0])
            if (rise := abs(after[side] - before[side])) > after[side] * mp.eps * 1e45:
                return rise / (2 * step * abs(x))
    return mp.mpf(0)


def derivatives(function, point):
    """The gradient and Hessian, by central differences that are exact to about 20 digits."""
    step, size = mp.mpf(10) ** -10, len(point)

    def at(*moves):
        return function(
            [mp.mpf(v) + step * sum(s for j, s in moves if j == i) for i, v in enumerate(point)]
        )

    centre, ups, downs = at(), [at((i, 1)) for i in range(size)], [at((i, -1)) for i in range(size)]
    bends = [up - 2 * centre + down for up, down in zip(ups, downs, strict=True)]
    hessian = [[0.0] * size for _ in range(size)]
    for i in range(size):
        hessian[i][i] = float(bends[i] / step**2)
        for j in range(i):
            both = at((i, 1), (j, 1)) - 2 * centre + at((i, -1), (j, -1))
            hessian[i][j] = hessian[j][i] = float((both - bends[i] - bends[j]) / (2 * step**2))
    return [float((up - down) / (2 * step)) for up, down in zip(ups, downs, strict=True)], hessian
