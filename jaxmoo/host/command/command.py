"""`Command`: what is given, and the steps of one call."""

import hashlib
import os
import re
import shutil
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from numbers import Real
from pathlib import Path
from typing import TypeVar

from jaxmoo._typing import PyTree
from jaxmoo.core.types import AnyArray, FilePath
from jaxmoo.host.command import program
from jaxmoo.host.command.inputs import Placeholders
from jaxmoo.host.command.reading import read
from jaxmoo.host.command.results import Output, OutputReader, Unreadable
from jaxmoo.host.processes import STREAMS
from jaxmoo.host.readings import External

T = TypeVar("T")
_LONGEST_NAME, _LARGEST_FILE = 80, 2**26
_SCRIPTS = {".py", ".sh", ".r", ".jl", ".m", ".pl", ".rb", ".js", ".lua", ".tcl", ".jar", ".ps1", ".bat", ".exe"}


class Command(External):
    """An external program, to be used as the function of a `HostProblem`.

    Every call runs the program in a new folder, without a shell. When the call ends, so does every process that the
    program started.

    The program may give its results as a JSON object, as `name = value` lines, as a row under a header, or as bare
    numbers. You can also call the command yourself, as `command(x)`, which returns the results as a dict or a list. A
    call that fails raises `ChildProcessError`, and its folder is kept for you to inspect.

    Args:
        arguments: A list of the program and its arguments. A placeholder such as `{name}` or `{name:10.4f}` is replaced
            by a variable, an entry of the problem's `args`, or the `seed`. Write `{{name}}` for the braces themselves.
            An array, such as `{x}`, gives one argument for each element. Programs and scripts are found from the
            current directory. Any other file there that an argument names is copied into the call's folder; give its
            absolute path to share it instead.
        input: The name of a file in the call's folder, to which the variables are written. It holds JSON if the name
            ends in `.json`, and `name = value` lines otherwise.
        template: The path of a text file with placeholders. A filled-in copy is written to the call's folder, under the
            name `input` or else under its own name.
        output: The name of the file in the call's folder that holds the results. With None, they are read from what the
            program prints.
        folder: A directory in which to keep the folders of all calls. With None, they are temporary.
        env: Environment variables to add for the program, by name.

    >>> import sys
    >>> area = Command([sys.executable, "-c", "print('area =', {width} * {height})"])
    >>> area({"width": 1.5, "height": 4})
    {'area': 6.0}
    """

    def __init__(
        self,
        arguments: Sequence[FilePath | float],
        *,
        input: FilePath | None = None,
        template: FilePath | None = None,
        output: FilePath | None = None,
        folder: FilePath | None = None,
        env: Mapping[str, FilePath | float] | None = None,
    ) -> None:
        if isinstance(arguments, str | bytes | os.PathLike) or not isinstance(arguments, Iterable):
            raise TypeError(
                f'arguments must be a list, such as ["./solver", "--size", "{{size}}"], got {arguments!r}; no shell '
                "is used, so split a line with shlex.split"
            )
        if env is not None and not isinstance(env, Mapping):
            raise TypeError(f"env must map names to values, got a {type(env).__name__}")
        self._template = None if template is None else Path(template).absolute()
        if self._template is not None and not os.path.isfile(self._template):
            raise FileNotFoundError(f"template must be the path of a text file, got {template!r}")
        self._input = _inside("input", self._template.name if input is None and self._template else input)
        if self._input in STREAMS:
            raise ValueError(f"input cannot be {self._input}, which takes what the program prints")
        self._output = _inside("output", output)
        self._folder = None if folder is None else Path(folder).absolute()
        self._env = {name: _text(f"env[{name!r}]", value) for name, value in (env or {}).items()}
        self._copies: dict[str, Path] = {}
        self._arguments = tuple(self._located(each, i == 0) for i, each in enumerate(arguments))
        if not self._arguments:
            raise ValueError("arguments must start with the program to run, but the list is empty")
        self.__name__ = _short(" ".join(map(_portable, self._arguments)))

    def __call__(
        self, x: PyTree, args: object = None, *, key: AnyArray | None = None
    ) -> dict[str, Output] | list[float]:
        return self._run(x, args, key, (), OutputReader.all)[0]

    def __repr__(self) -> str:
        return f"Command({self.__name__})"

    def _located(self, argument: FilePath | float, is_program: bool) -> str | Path:
        """A file that all calls share becomes a Path, whose braces are no placeholders.

        Any other file is copied for each call, since the program may write to it.
        """
        text = _text("each argument", argument)
        name, path = os.path.normpath(text), Path(text).absolute()
        if isinstance(argument, Real) or name in (self._input, self._output, *STREAMS) or not os.path.isfile(text):
            return text
        is_code = is_program or path.suffix.lower() in _SCRIPTS or (not path.suffix and os.access(path, os.X_OK))
        if is_code or os.path.isabs(text) or Path(name).parts[0] == "..":
            return path
        self._copies[name] = path
        return text

    def _run(
        self, x: PyTree, args: object, key: AnyArray | None, columns: tuple[str, ...], take: Callable[[OutputReader], T]
    ) -> tuple[T, Path]:
        template = "" if self._template is None else self._template.read_bytes().decode(errors="surrogateescape")
        values = Placeholders(x, args, key, [template, *map(str, self._arguments)])
        arguments = [
            word
            for each in self._arguments
            for word in (values.arguments(each) if isinstance(each, str) else [str(each)])
        ]
        content = values.file(self._input) if self._input and self._template is None else values.fill(template)
        with program.new_folder(self._folder) as folder:
            for copy, original in self._copies.items():
                (folder / copy).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(original, folder / copy)
            if self._input is not None:
                (folder / self._input).parent.mkdir(parents=True, exist_ok=True)
                (folder / self._input).write_bytes(content.encode(errors="surrogateescape"))
            program.run(arguments, folder, self._env)
            name, source = os.path.basename(arguments[0]), folder / (self._output or STREAMS[0])
            if not source.is_file():
                raise program.failure(folder, f"{name} did not write {self._output or STREAMS[0]}")
            try:
                return take(read(source, self._output is None, columns)), folder
            except Unreadable as lack:
                raise program.failure(folder, f"{self._output or 'the output'} of {name} {lack}") from None

    def _values(
        self, x: PyTree, args: object, key: AnyArray | None, columns: tuple[str, ...]
    ) -> tuple[list[float], dict[str, Output]]:
        (values, others), folder = self._run(x, args, key, columns, lambda results: results.chosen(columns))
        extras = {name: value for name, value in others.items() if isinstance(value, int | float | str | list)}
        return values, extras if self._folder is None else {**extras, "folder": str(folder)}

    def _digests(self) -> dict[str, str]:
        """Of the template and of each argument's file. Python and large files are left out."""
        digests: dict[str, str] = {}
        for path in dict.fromkeys((self._template, *self._arguments, *self._copies.values())):
            with suppress(OSError):
                if isinstance(path, Path) and not _is_python(path) and path.stat().st_size <= _LARGEST_FILE:
                    with open(path, "rb") as file:
                        earlier = digests.get(path.name, "").encode()  # files in two folders may share a name
                        digest = hashlib.file_digest(file, partial(hashlib.sha256, earlier))
                    digests[path.name] = digest.hexdigest()[:16]
        return digests


def _text(what: str, value: object) -> str:
    if isinstance(value, str | os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, Real):
        return str(int(value) if isinstance(value, bool) else value)
    raise TypeError(f"{what} must be text, a path or a number, got {value!r}")


def _inside(what: str, name: FilePath | None) -> str | None:
    if name is None:
        return None
    path = Path(os.path.normpath(name))
    if path.anchor or path.parts[:1] in ((), ("..",)):
        raise ValueError(f"{what} must name a file in the call's own folder, got {name!r}; calls cannot share one")
    return str(path)


def _is_python(path: str | Path) -> bool:
    return str(path) == sys.executable or bool(re.fullmatch(r"python[\d.]*[tw]?(\.exe)?", os.path.basename(path)))


def _portable(argument: str | Path) -> str:
    """Without the folders, which differ from one machine to the next."""
    if _is_python(argument):
        return "python"
    option, equals, value = str(argument).partition("=")
    if os.path.isabs(argument):
        return Path(argument).name
    return option + equals + Path(value).name if option.startswith("-") and os.path.isabs(value) else str(argument)


def _short(text: str) -> str:
    if len(text) <= _LONGEST_NAME and text.isprintable():
        return text
    digest = hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:8]
    return f"{' '.join(text.split())[: _LONGEST_NAME - 12]}... {digest}"
