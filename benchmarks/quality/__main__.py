"""The quality tables: `scripts/bench quality`, or with the names of some. Peers' runs are kept in out/quality."""

import argparse
import importlib

import jax

from benchmarks import measure

SECTIONS = (
    "few",
    "failures",
    "barriers",
    "rules",
    "rotated",
    "large",
    "gradients",
    "noise",
    "networks",
    "steering",
    "auto",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)}; default: all")
    sections = parser.parse_args().sections or SECTIONS
    if unknown := [name for name in sections if name not in SECTIONS]:
        parser.error(f"there is no section {unknown[0]!r}")
    measure.describe_machine("pymoo", "optuna", "comocma")
    for name in sections:
        importlib.import_module(f"benchmarks.quality.{name}").tables()
        jax.clear_caches()


if __name__ == "__main__":
    main()
