"""Every generator: one line each. The help, the parser and the tests read this list."""

from jaxlife.distributions import composition as _composition
from jaxlife.distributions import transforms as _transforms

allog = _transforms.allog
alpha_power = _transforms.alpha_power
beta_g = _transforms.beta_g
exponentiated = _transforms.exponentiated
kumaraswamy = _transforms.kumaraswamy
lehmann2 = _transforms.lehmann2
marshall_olkin = _transforms.marshall_olkin
odd_generalized_exponential = _transforms.odd_generalized_exponential
rb_gamma = _transforms.rb_gamma
topp_leone = _transforms.topp_leone
weibull_g = _transforms.weibull_g
zb_gamma = _transforms.zb_gamma
series = _composition.series
