"""An external program as a `HostProblem`'s function."""

from jaxmoo.evaluation.command.command import Command

__all__ = ["Command"]
