"""An external program as a `HostProblem`'s function."""

from jaxmoo.evaluation.command.command import Command, evaluate, files_of

__all__ = ["Command", "evaluate", "files_of"]
