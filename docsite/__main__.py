"""Write the reference from the docstrings, and build the manual as a site."""

import argparse
import sys
from pathlib import Path

from docsite import ROOT, reference, site


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/docs", description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT / "out" / "site", metavar="DIR", help="default: out/site")
    out = parser.parse_args().out
    try:
        reference.write(ROOT)
        site.build(ROOT, out)
    except ValueError as error:
        sys.exit(f"scripts/docs: error: {error}")
    print(f"Open {out / 'index.html'}")


if __name__ == "__main__":
    main()
