"""Rerun the five papers' fit tables and four simulation studies, beside what they print.

Usage: python benchmarks/papers.py [fits] [studies]
The JSON files beside this script hold the printed figures, misprints included. Nothing is cached
between runs, so the times include compilation.
"""

import itertools
import json
import statistics
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import jaxlife as jl
from harness import print_table


def printed(kind: str) -> list[dict[str, Any]]:
    return list(json.loads((Path(__file__).parent / f"printed_{kind}.json").read_text()))


def fits() -> None:
    """Estimates are shown for the models whose parameters are named as in the papers."""
    for (paper, data), entries in itertools.groupby(
        printed("fits"), lambda e: (e["paper"], e["data"])
    ):
        rows = []
        for entry in entries:
            fit = jl.fit(entry["model"], jl.datasets.load(data))
            ours = fit.gof().to_dict() | {"nll": -fit.loglik}
            ours |= {f"estimate:{name}": value for name, value in fit.params.items()}
            ours |= {f"se:{name}": value for name, value in fit.se.items()}
            rows += [
                [entry["row"], fit.status, name, f"{value:.6g}", f"{ours[name]:.6g}"]
                for name, value in entry["printed"].items()
            ]
        print_table(
            f"{paper} paper, {data}", ["row", "status", "quantity", "printed", "ours"], rows
        )


def studies() -> None:
    began, total, overview = time.perf_counter(), 0, []
    for paper, group in itertools.groupby(printed("studies"), lambda e: e["paper"]):
        cells = list(group)
        for truth, same in itertools.groupby(
            sorted(cells, key=lambda e: str(e["truth"])), lambda e: e["truth"]
        ):
            by_size = {cell["n"]: cell for cell in same}
            with warnings.catch_warnings(action="ignore", category=jl.JaxlifeWarning):
                study = jl.simulate(
                    cells[0]["model"], truth, sorted(by_size), cells[0]["replicates"], seed=1
                )
            summary, rows, ratios = study.summary(), [], []
            for row in summary:
                for key, value in by_size[row["n"]]["printed"].items():
                    measure, parameter = key.split(":")
                    if parameter == row["parameter"]:
                        ours = f"{row[measure]:.4g} ({row[f'{measure}_mcse']:.2g})"
                        rows.append(
                            [
                                str(row["n"]),
                                str(row["converged"]),
                                parameter,
                                measure,
                                f"{value:.5g}",
                                ours,
                            ]
                        )
                        if row["n"] == max(by_size) and measure in ("mse", "rmse"):
                            ratios.append(
                                (row[measure] / value) ** (0.5 if measure == "mse" else 1)
                            )
            point = ", ".join(f"{value:g}" for value in truth.values())
            print_table(
                f"{paper} at ({point})",
                ["n", "converged", "parameter", "measure", "printed", "ours (Monte Carlo se)"],
                rows,
            )
            total += len(by_size) * cells[0]["replicates"]
            converged = statistics.mean(row["converged"] / row["replicates"] for row in summary)
            overview.append(
                [paper, point, f"{converged:.1%}", ", ".join(f"{ratio:.3g}" for ratio in ratios)]
            )
    print_table(
        "Overview",
        ["paper", "truth", "converged", "our RMSE over the printed, at the largest n"],
        overview,
    )
    print(f"\n{total:,} fits in {time.perf_counter() - began:.0f} s.")


if __name__ == "__main__":
    parts = {"studies": studies, "fits": fits}
    for name in sys.argv[1:] or parts:
        parts.get(name, lambda: sys.exit(__doc__))()
