"""What `scripts/docs` runs. It writes the reference from the docstrings, and builds the manual as a site."""

from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
