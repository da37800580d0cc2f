"""Models that are known by a name and need no formula of their own."""

from jaxlife.distributions.catalogue import baselines as b
from jaxlife.distributions.catalogue import generators as g
from jaxlife.distributions.combinators.composition import recipe
from jaxlife.distributions.combinators.reciprocal import reciprocal
from jaxlife.distributions.combinators.series import series
from jaxlife.distributions.spec import About, Spec

burr12 = recipe(
    "burr12",
    g.lehmann2(b.loglogistic),
    "c=shape k=b scale",
    About(
        "cdf = 1 - (1 + (x/scale)^c)^-k",
        "Burr",
        "burr12(c, k, scale=scale)",
        "actuar::dburr(k, c, scale=scale)",
        limits=(("k+ scale+", "weibull"),),
    ),
)
dagum = recipe(
    "dagum",
    g.exponentiated(b.loglogistic),
    "c=shape k=a scale",
    About(
        "cdf = (1 + (x/scale)^-c)^-k",
        "Dagum",
        "burr(c, k, scale=scale)",
        "actuar::dinvburr(k, c, scale=scale)",
        limits=(("k+ scale-", "frechet"),),
    ),
)
lomax = recipe(
    "lomax",
    burr12.fix(c=1),
    "shape=k scale",
    About(
        "cdf = 1 - (1 + x/scale)^-shape",
        "Lomax",
        "lomax(shape, scale=scale)",
        "actuar::dpareto(shape, scale)",
        limits=(("shape+ scale+", "exponential"),),
    ),
)
rayleigh = recipe(
    "rayleigh",
    b.weibull.fix(shape=2),
    "scale",
    About(
        "cdf = 1 - exp(-(x/scale)^2)",
        "Rayleigh",
        "rayleigh(scale=scale/sqrt(2))",
        "dweibull(2, scale)",
    ),
)
loglogistic_unit = recipe(
    "loglogistic_unit",
    b.loglogistic.fix(scale=1),
    "c=shape",
    About("cdf = 1/(1 + x^-c)", "The GELLLoG paper", "fisk(c)", "flexsurv::dllogis(c, 1)"),
)

allog_exponential = recipe(
    "allog_exponential",
    g.allog(b.exponential),
    "delta theta eta=rate",
    About(
        "cdf = (1 + d)*V/(d + V); V = (1 - exp(-eta*x))^theta; d = delta^theta",
        "The ALLoGExp paper",
        limits=(("delta+", "exponentiated_exponential"), ("delta- eta-", "loglogistic")),
    ),
)
apt_loglogistic = recipe(
    "apt_loglogistic",
    g.alpha_power(b.loglogistic),
    "a=scale b=shape alpha",
    About(
        "cdf = (alpha^G - 1)/(alpha - 1); G = 1/(1 + (x/a)^-b)",
        "The APTLL paper",
        limits=(("alpha-", "weibull"), ("alpha+", "frechet")),
    ),
)
loglogistic_weibull = recipe(
    "loglogistic_weibull",
    series(b.loglogistic, b.weibull_by_rate),
    "s=scale c=shape alpha beta",
    About(
        "cdf = 1 - exp(-alpha*x^beta)/(1 + (x/s)^c)",
        "The LLoGW paper",
        limits=(("s+", "weibull"), ("alpha-", "loglogistic")),
    ),
)
gelllog = recipe(
    "gelllog",
    g.zb_gamma(g.exponentiated(series(b.lindley, loglogistic_unit))),
    "lam c alpha=a delta",
    About(
        "cdf = gammainc(delta, -log(1 - (1 - S0)^alpha)); "
        "S0 = (1 + lam*x/(1 + lam))*exp(-lam*x)/(1 + x^c)",
        "The GELLLoG paper",
        limits=(("lam-", "gellog"), ("alpha+ delta-", "elllog")),
    ),
)
ogell = recipe(
    "ogell",
    reciprocal(g.odd_generalized_exponential(b.loglogistic), "rho"),
    "sigma=scale lam=rho theta=shape gamma",
    About("cdf = (1 - exp(-(x/sigma)^theta/lam))^gamma", "The OGELLD paper"),
)


def _from_paper(paper: str, name: str, spec: Spec, parameters: str = "") -> Spec:
    return recipe(name, spec, parameters, About(spec.name, f"In the {paper} paper"))


_llogw, _lindley_llog = loglogistic_weibull, series(b.lindley, loglogistic_unit)

loglogistic_exponential = _from_paper("LLoGW", "loglogistic_exponential", _llogw.fix(beta=1))
loglogistic_rayleigh = _from_paper("LLoGW", "loglogistic_rayleigh", _llogw.fix(beta=2))
lomax_weibull = _from_paper("LLoGW", "lomax_weibull", _llogw.fix(c=1))
lomax_exponential = _from_paper("LLoGW", "lomax_exponential", _llogw.fix(c=1, beta=1))
lomax_rayleigh = _from_paper("LLoGW", "lomax_rayleigh", _llogw.fix(c=1, beta=2))
gamma_dagum = _from_paper("LLoGW", "gamma_dagum", g.zb_gamma(dagum))
beta_weibull = _from_paper("LLoGW", "beta_weibull", g.beta_g(b.weibull))

ellog_unit = _from_paper("GELLLoG", "ellog_unit", g.exponentiated(loglogistic_unit), "c alpha=a")
gellog = _from_paper("GELLLoG", "gellog", g.zb_gamma(ellog_unit))
gllog = _from_paper("GELLLoG", "gllog", g.zb_gamma(loglogistic_unit))
lllog = _from_paper("GELLLoG", "lllog", _lindley_llog)
glllog = _from_paper("GELLLoG", "glllog", g.zb_gamma(lllog))
elllog = _from_paper("GELLLoG", "elllog", g.exponentiated(lllog), "lam c alpha=a")

exponentiated_exponential = _from_paper(
    "ALLoGExp", "exponentiated_exponential", g.exponentiated(b.exponential)
)
exponentiated_modified_weibull = _from_paper(
    "GELLLoG", "exponentiated_modified_weibull", g.exponentiated(b.modified_weibull)
)
beta_generalized_exponential = _from_paper(
    "GELLLoG", "beta_generalized_exponential", g.beta_g(g.exponentiated(b.exponential))
)
beta_generalized_lindley = _from_paper(
    "GELLLoG", "beta_generalized_lindley", g.beta_g(g.exponentiated(b.lindley))
)
exponentiated_weibull = _from_paper("OGELLD", "exponentiated_weibull", g.exponentiated(b.weibull))
kumaraswamy_weibull = _from_paper("OGELLD", "kumaraswamy_weibull", g.kumaraswamy(b.weibull))
marshall_olkin_weibull = _from_paper(
    "OGELLD", "marshall_olkin_weibull", g.marshall_olkin(b.weibull)
)
beta_loglogistic = _from_paper("OGELLD", "beta_loglogistic", g.beta_g(b.loglogistic))
beta_half_cauchy = _from_paper("OGELLD", "beta_half_cauchy", g.beta_g(b.half_cauchy))
