"""The generators. Each takes a model and returns a new one, so they nest."""

from jaxlife.distributions.public import generator as _public

allog = _public.Generator("allog")
alpha_power = _public.Generator("alpha_power")
beta_g = _public.Generator("beta_g")
cure = _public.Generator("cure")
exponentiated = _public.Generator("exponentiated")
geometric_g = _public.Generator("geometric_g")
kumaraswamy = _public.Generator("kumaraswamy")
lehmann2 = _public.Generator("lehmann2")
marshall_olkin = _public.Generator("marshall_olkin")
odd_generalized_exponential = _public.Generator("odd_generalized_exponential")
odd_loglogistic = _public.Generator("odd_loglogistic")
poisson_g = _public.Generator("poisson_g")
rb_gamma = _public.Generator("rb_gamma")
shifted = _public.Generator("shifted")
topp_leone = _public.Generator("topp_leone")
transmuted = _public.Generator("transmuted")
weibull_g = _public.Generator("weibull_g")
zb_gamma = _public.Generator("zb_gamma")
mixture = _public.mixture
series = _public.series
