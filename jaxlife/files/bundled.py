"""The four data sets that ship with the package."""

import importlib.resources

import numpy as np
from numpy.typing import NDArray

from jaxlife._core.errors import InputError, suggestion

SOURCES = {
    "alumina": (
        "Fracture toughness of alumina, MPa m^(1/2), n = 119. NIST ceramics fracture toughness "
        "database; Nadarajah and Kotz (2007), Engineering Fracture Mechanics 74, 451-456."
    ),
    "carbon_fibres": (
        "Breaking stress of carbon fibres, GPa, n = 100. Nichols and Padgett (2006), Quality and "
        "Reliability Engineering International 22, 141-151."
    ),
    "relief_times": (
        "Time to pain relief after an analgesic, n = 20. Gross and Clark (1975), Survival "
        "Distributions: Reliability Applications in the Biomedical Sciences, Wiley."
    ),
    "repair_times": (
        "Active repair time of an airborne transceiver, hours, n = 46. Von Alven (1964), "
        "Reliability Engineering, Prentice-Hall; Chhikara and Folks (1977), Technometrics 19, "
        "461-468."
    ),
}


def names() -> list[str]:
    """The names of the data sets that `load` knows."""
    return list(SOURCES)


def source(name: str) -> str:
    """A sentence on what the named data set measures, and who published it."""
    if not isinstance(name, str) or name not in SOURCES:
        raise InputError(f"Unknown data set {name!r}.{suggestion(str(name), SOURCES)}")
    return SOURCES[name]


def load(name: str) -> NDArray[np.float64]:
    """The named data set, as an array of complete times in their published order."""
    source(name)
    text = (importlib.resources.files("jaxlife.files") / "data" / f"{name}.csv").read_text("utf-8")
    return np.array(text.split()[1:], float)
