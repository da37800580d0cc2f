"""The stored form of a posterior: its model, data and draws. Its priors are kept as text."""

import numpy as np

from jaxlife.files.storage.record import Fields, Record
from jaxlife.inference.bayes.posterior import Posterior, Sampled, sampled_of
from jaxlife.inference.bayes.sampler import checked_draws


def _write(posterior: Posterior) -> Fields:
    own = sampled_of(posterior)
    return {
        "model": own.spec,
        "data": own.data,
        "priors": own.priors,
        "theta": own.theta,
        "doubts": own.doubts,
        "remarks": own.remarks,
        "dropped": own.dropped,
    }


def _read(f: Fields) -> Posterior:
    spec, theta, (slots, draws) = f["model"], f["theta"], f["theta"].shape
    if slots != len(spec.slots) or tuple(f["priors"]) != spec.parameters or np.isnan(theta).any():
        raise ValueError("the parts of its posterior do not fit its model")
    checked_draws(draws)
    return Posterior(
        Sampled(spec, f["data"], f["priors"], theta, f["doubts"], f["remarks"], f["dropped"])
    )


POSTERIOR_RECORD = Record("posterior", Posterior, _write, _read, first_format=lambda _: 3)
