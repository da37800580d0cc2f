"""The models as textbook cdfs in mpmath. It shares no code with the package."""

import mpmath as mp

mp.mp.dps = 130


def P(a, z):
    return (
        mp.gammainc(a, 0, z, regularized=True)
        if z < a + 1
        else 1 - mp.gammainc(a, z, regularized=True)
    )


def _lindley(x, lam):
    return 1 - (1 + lam * x / (1 + lam)) * mp.exp(-lam * x)


def _generalized_gamma(x, mu, sigma, q):
    w = (mp.log(x) - mu) / sigma
    return mp.ncdf(w) if q == 0 else (q < 0) + mp.sign(q) * P(q**-2, q**-2 * mp.exp(q * w))


def _inverse_gaussian(x, mean, shape):
    r = mp.sqrt(shape / x)
    return mp.ncdf(r * (x / mean - 1)) + mp.exp(2 * shape / mean) * mp.ncdf(-r * (x / mean + 1))


def _lindley_exponential(x, phi, eta):
    g = -mp.expm1(-eta * x)
    return g**phi * (1 - phi * mp.log(g) / (1 + phi))


def _llogw(x, s, c, alpha, beta):
    return 1 - mp.exp(-alpha * x**beta) / (1 + (x / s) ** c)


def _gelllog(x, lam, c, alpha, delta):
    inner = 1 - (1 - _lindley(x, lam)) / (1 + x**c)
    return P(delta, -mp.log1p(-(inner**alpha)))


def _allog(g, delta, theta):
    return (1 + delta**theta) * g**theta / (delta**theta + g**theta)


def _alpha_power(g, alpha):
    return g if alpha == 1 else (alpha**g - 1) / (alpha - 1)


CDFS = {
    "exponential": lambda x, rate: -mp.expm1(-rate * x),
    "weibull": lambda x, shape, scale: -mp.expm1(-((x / scale) ** shape)),
    "rayleigh": lambda x, scale: -mp.expm1(-((x / scale) ** 2)),
    "frechet": lambda x, shape, scale: mp.exp(-((x / scale) ** -shape)),
    "loglogistic": lambda x, shape, scale: 1 / (1 + (x / scale) ** -shape),
    "lognormal": lambda x, mu, sigma: mp.ncdf((mp.log(x) - mu) / sigma),
    "gamma": lambda x, shape, rate: P(shape, rate * x),
    "generalized_gamma": _generalized_gamma,
    "gompertz": lambda x, shape, rate: -mp.expm1(-rate / shape * mp.expm1(shape * x)),
    "signed_gompertz": lambda x, shape, rate: -mp.expm1(-rate / shape * mp.expm1(shape * x)),
    "burr12": lambda x, c, k, scale: 1 - (1 + (x / scale) ** c) ** -k,
    "dagum": lambda x, c, k, scale: (1 + (x / scale) ** -c) ** -k,
    "lomax": lambda x, shape, scale: 1 - (1 + x / scale) ** -shape,
    "lindley": _lindley,
    "lindley_exponential": _lindley_exponential,
    "half_cauchy": lambda x, scale: 2 / mp.pi * mp.atan(x / scale),
    "birnbaum_saunders": lambda x, a, b: mp.ncdf((mp.sqrt(x / b) - mp.sqrt(b / x)) / a),
    "inverse_gaussian": _inverse_gaussian,
    "nadarajah_haghighi": lambda x, beta, eta: -mp.expm1(1 - (1 + beta * x) ** eta),
    "modified_weibull": lambda x, delta, lam, theta: -mp.expm1(-delta * x - (theta * x) ** lam),
    "new_modified_weibull": lambda x, a, g, lam, b: (
        -mp.expm1(mp.exp(-b * x**lam) - mp.exp(a * x**g))
    ),
    "allog_exponential": lambda x, delta, theta, eta: _allog(-mp.expm1(-eta * x), delta, theta),
    "apt_loglogistic": lambda x, a, b, alpha: _alpha_power(1 / (1 + (x / a) ** -b), alpha),
    "loglogistic_weibull": _llogw,
    "gelllog": _gelllog,
    "ogell": lambda x, sigma, lam, theta, gamma: (
        (-mp.expm1(-((x / sigma) ** theta) / lam)) ** gamma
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
    "exponentiated": lambda g, a: g**a,
    "lehmann2": lambda g, b: 1 - (1 - g) ** b,
    "kumaraswamy": lambda g, a, b: 1 - (1 - g**a) ** b,
    "beta_g": lambda g, a, b: (
        mp.betainc(a, b, 0, g, regularized=True)
        if g < 0.5
        else 1 - mp.betainc(b, a, 0, 1 - g, regularized=True)
    ),
    "marshall_olkin": lambda g, p: g / (g + p * (1 - g)),
    "topp_leone": lambda g, a: (1 - (1 - g) ** 2) ** a,
    "allog": _allog,
    "alpha_power": _alpha_power,
    "odd_generalized_exponential": lambda g, rho, gamma: (-mp.expm1(-rho * g / (1 - g))) ** gamma,
    "zb_gamma": lambda g, delta: P(delta, -mp.log1p(-g)),
    "transmuted": lambda g, lam: (1 + lam) * g - lam * g**2,
    "odd_loglogistic": lambda g, a: g**a / (g**a + (1 - g) ** a),
    "poisson_g": lambda g, lam: mp.expm1(-lam * g) / mp.expm1(-lam),
    "geometric_g": lambda g, p: g / (1 - p * (1 - g)),
    "rb_gamma": lambda g, delta: 1 - P(delta, -mp.log(g)),
    "weibull_g": lambda g, alpha, beta: -mp.expm1(-((-mp.log1p(-g) / beta) ** alpha)),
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
    return formula(first, *(next(values) for _ in range(formula.__code__.co_argcount - 1)))


def _law(expression, x, values):
    head, _, rest = RECIPES.get(expression, expression).partition("(")
    if head == "series":
        return 1 - mp.fprod(1 - _law(part, x, values) for part in rest[:-1].split(", "))
    if head == "mixture":
        *firsts, total = (_law(part, x, values) for part in rest[:-1].split(", "))
        for part, weight in reversed([(part, next(values)) for part in firsts]):
            total = weight * part + (1 - weight) * total
        return total
    if head == "cure":
        return _law(rest[:-1], x, values) * (1 - next(values))
    if head == "shifted":
        own = [next(values) for _ in range(_count(rest[:-1]))]
        gap = x - next(values)
        return _law(rest[:-1], gap, iter(own)) if gap > 0 else mp.mpf(0)
    if rest:
        return _applied(GENERATORS[head], _law(rest[:-1], x, values), values)
    return _applied(CDFS[head], x, values)


def _count(expression):
    """Of its parameters."""
    values = iter([mp.mpf(0.5)] * 20)
    _law(expression, mp.mpf(1), values)
    return 20 - len(list(values))


def cdf(expression, x, values):
    return _law(expression, mp.mpf(x), map(mp.mpf, values))


def pdf(expression, x, values):
    x, step = mp.mpf(x), mp.mpf(10) ** -30
    return (cdf(expression, x * (1 + step), values) - cdf(expression, x * (1 - step), values)) / (
        2 * step * x
    )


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
