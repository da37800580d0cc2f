"""Measure jaxlife against its peers, and print the tables of docs/performance.md.

Usage: python benchmarks/run.py [SECTION ...] [--rounds N] [--chart FILE.png]
Contenders take turns. Every rate or time is a median over rounds, and every ratio is one of those.
"""

import argparse
import importlib.metadata
import platform

import bulk
import cold
import estimators
import fleet
import forms
import posterior
import regression
import warm

SECTIONS = {
    section.__name__: section
    for section in (
        *(warm.kernel, warm.models, warm.searching, warm.single, warm.typed, warm.hazards),
        *(forms.forms, bulk.bulk, bulk.solve, fleet.fleet),
        *(regression.regression, estimators.estimators, posterior.posterior),
        *(warm.bootstrap, warm.drawing, warm.scaling, cold.memory, cold.commands, cold.reading),
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; by default all")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--chart", help="draw the kernel's ratios in this file")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"unknown section {min(unknown)}")
    print(
        f"Python {platform.python_version()}, JAX {importlib.metadata.version('jax')}, "
        f"{platform.machine()}"
    )
    for name in options.sections or SECTIONS:
        SECTIONS[name](options)


if __name__ == "__main__":
    main()
