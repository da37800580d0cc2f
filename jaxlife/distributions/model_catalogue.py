"""Every named model: one line each. The help, the parser and the tests read this list."""

from jaxlife.distributions import baselines as _baselines
from jaxlife.distributions import recipes as _recipes

birnbaum_saunders = _baselines.birnbaum_saunders
exponential = _baselines.exponential
frechet = _baselines.frechet
gamma = _baselines.gamma
generalized_gamma = _baselines.generalized_gamma
gompertz = _baselines.gompertz
half_cauchy = _baselines.half_cauchy
inverse_gaussian = _baselines.inverse_gaussian
lindley = _baselines.lindley
lindley_exponential = _baselines.lindley_exponential
loglogistic = _baselines.loglogistic
lognormal = _baselines.lognormal
modified_weibull = _baselines.modified_weibull
nadarajah_haghighi = _baselines.nadarajah_haghighi
new_modified_weibull = _baselines.new_modified_weibull
weibull = _baselines.weibull

allog_exponential = _recipes.allog_exponential
apt_loglogistic = _recipes.apt_loglogistic
beta_generalized_exponential = _recipes.beta_generalized_exponential
beta_generalized_lindley = _recipes.beta_generalized_lindley
beta_half_cauchy = _recipes.beta_half_cauchy
beta_loglogistic = _recipes.beta_loglogistic
beta_weibull = _recipes.beta_weibull
burr12 = _recipes.burr12
dagum = _recipes.dagum
elllog = _recipes.elllog
ellog_unit = _recipes.ellog_unit
exponentiated_exponential = _recipes.exponentiated_exponential
exponentiated_modified_weibull = _recipes.exponentiated_modified_weibull
exponentiated_weibull = _recipes.exponentiated_weibull
gamma_dagum = _recipes.gamma_dagum
gelllog = _recipes.gelllog
gellog = _recipes.gellog
glllog = _recipes.glllog
gllog = _recipes.gllog
kumaraswamy_weibull = _recipes.kumaraswamy_weibull
lllog = _recipes.lllog
loglogistic_exponential = _recipes.loglogistic_exponential
loglogistic_rayleigh = _recipes.loglogistic_rayleigh
loglogistic_unit = _recipes.loglogistic_unit
loglogistic_weibull = _recipes.loglogistic_weibull
lomax = _recipes.lomax
lomax_exponential = _recipes.lomax_exponential
lomax_rayleigh = _recipes.lomax_rayleigh
lomax_weibull = _recipes.lomax_weibull
marshall_olkin_weibull = _recipes.marshall_olkin_weibull
ogell = _recipes.ogell
rayleigh = _recipes.rayleigh
