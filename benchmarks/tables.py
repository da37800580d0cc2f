"""Large tables, and what it costs a new process to read one."""

import os
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pandas as pd

_BYTES = 90_000_000
# Each gives its columns from a frame of all, and says how the file is written.
WRITERS = {
    "time, event": (["time", "event"], {}),
    "the same, with a comment and a blank line in every 1,000": (["time", "event"], {}),
    "id, time, status in words": (["id", "time", "status"], {}),
    "semicolons and decimal commas": (["time", "event"], {"sep": ";", "decimal": ","}),
    "id and two dates": (["id", "installed", "removed"], {}),
}
_MEASURE = """
import time, pandas, {module}
def peak():
    return 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
read = {module}.{function}
before, start = peak(), time.perf_counter()
read({path!r}, **{options})
print(time.perf_counter() - start, peak() - before)
"""


class Cost(NamedTuple):
    seconds: float
    memory: float  # bytes, beyond those of the imports


def written(name: str, folder: str) -> str:
    columns, options = WRITERS[name]

    def frame(count: int) -> pd.DataFrame:
        random = np.random.default_rng(1)
        time, event = 1000 * random.weibull(1.5, count), random.random(count) < 0.7
        start = np.datetime64("2010-01-01") + random.integers(0, 3000, count)
        every = {
            "id": np.arange(count) + 10**7,
            "time": time.round(4) + 1,
            "event": event.astype(int),
            "status": pd.Categorical.from_codes(event.astype(int), ["suspended", "failed"]),
            "installed": start,
            "removed": start + time.astype(int) + 1,
        }
        return pd.DataFrame({column: every[column] for column in columns})

    options = {"index": False, "float_format": "%.4f", **options}
    path = os.path.join(folder, "table.csv")
    frame(_BYTES * 1000 // len(frame(1000).to_csv(**options))).to_csv(path, **options)
    if "comment" in name:
        with open(path) as file:
            lines = file.readlines()
        lines[1000::1000] = [f"\n# checked\n{line}" for line in lines[1000::1000]]
        with open(path, "w") as file:
            file.writelines(lines)
    return path


def cost(reader: str, name: str, path: str) -> Cost:
    columns, options = WRITERS[name]
    if reader == "pandas":
        options = options | {"parse_dates": [c for c in columns if c in ("installed", "removed")]}
        options |= {"comment": "#"} if "comment" in name else {}
    function, options = ("read_csv", options) if reader == "pandas" else ("read", {})
    code = _MEASURE.format(module=reader, function=function, path=path, options=options)
    return Cost(*map(float, subprocess.check_output([sys.executable, "-c", code]).split()))
