import functools
import json
from pathlib import Path

import jaxlife as jl


def figures(kind):
    return json.loads((Path(__file__).parent / "data" / f"published_{kind}.json").read_text())


@functools.cache
def fitted(model, data):
    return jl.fit(model, jl.datasets.load(data))
