"""The built-in test problems, each with its true front."""

from jaxmoo.problems.catalogue import get, names

__all__ = ["get", "names"]
