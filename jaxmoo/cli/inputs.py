"""What users type: counts, and problems and algorithms by name or from a file."""

import argparse
import codecs
import inspect
import sys
import types
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TypeGuard

from jaxmoo import algorithms, problems
from jaxmoo.algorithms.islands import AnyAlgorithm
from jaxmoo.engine.problem import Problem
from jaxmoo.runtime.recommend import is_auto

_FLAGS = {"pop_size": "--pop-size", "aspirations": "--aspiration"}
_UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
USER_FILES: dict[str, dict[str, object]] = {}  # the names in each file that this command has run


def count(least: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.replace("_", "").isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"must be a whole number of at least {least}, got {text!r}")
        return int(text)

    return parse


def amount(text: str) -> float:
    with suppress(ValueError):
        if 0 <= float(text) < float("inf"):
            return float(text)
    raise argparse.ArgumentTypeError(f"must be a number of at least 0, got {text!r}")


def add_fill(parser: argparse.ArgumentParser) -> None:
    def parse(text: str) -> tuple[str, str]:
        if "=" not in text:
            raise argparse.ArgumentTypeError(f"must be a variable's name, = and its value, got {text!r}")
        name, _, value = text.partition("=")
        return name, value

    text = "the value of a variable that earlier rows lack; repeat it for more variables"
    parser.add_argument("--fill", type=parse, action="append", metavar="NAME=VALUE", help=text)


def add_aspiration(parser: argparse.ArgumentParser) -> None:
    text = "for rnsga2: a value for each objective to steer towards; repeat it for more points"
    parser.add_argument("--aspiration", type=float, nargs="+", action="append", metavar="V", help=text)


def algorithm(text: str, pop_size: int | None, aspirations: list[list[float]] | None = None) -> AnyAlgorithm | str:
    """A built-in algorithm, or `file.py:name` where name is an algorithm, its class or a function that returns one."""
    given = {"pop_size": pop_size, "aspirations": aspirations}
    options = {key: value for key, value in given.items() if value is not None}
    if is_in_file(text):
        return _own_algorithm(text, _from_file(text, "algorithm", _is_algorithm), options)
    if is_auto(text):
        if options:
            raise ValueError("auto chooses its own settings; to give --pop-size or --aspiration, name an algorithm")
        return text
    if aspirations is not None and not isinstance(algorithms.get(text), algorithms.RNSGA2):
        raise ValueError(f"{text} cannot steer towards an --aspiration: pass --algorithm rnsga2")
    return algorithms.get(text, **options)


def _own_algorithm(text: str, value: object, options: Mapping[str, object]) -> AnyAlgorithm:
    if isinstance(value, type) or (callable(value) and not _is_algorithm(value)):
        for key in [key for key in options if _cannot_call(value, {key: None}, partly=True)][:1]:
            raise ValueError(f"{_FLAGS[key]} is passed as {key}=, which {text} does not take; add it, or drop the flag")
        if complaint := _cannot_call(value, options):
            raise ValueError(f"{text} must make an algorithm without further arguments, but it is {complaint}")
        value, options = value(**options), {}
    if isinstance(value, type) or not _is_algorithm(value):
        got = f"the class {value.__name__}" if isinstance(value, type) else type(value).__name__
        raise ValueError(f"{text} must be an algorithm, its class or a function that returns an instance, got {got}")
    # A copy with another size would skip the constructor, which may have derived other options from it.
    for key in [key for key in options if key != "pop_size" or options[key] != value.pop_size][:1]:
        raise ValueError(
            f"{_FLAGS[key]} cannot change {text}, which is already built; "
            f"set {key} in the file, or name a class or a function that takes {key}="
        )
    return value


def _is_algorithm(value: object) -> TypeGuard[AnyAlgorithm]:
    """Or the class of one."""
    needed = ("init", "ask", "tell") if isinstance(value, type) else ("init", "ask", "tell", "pop_size")
    return all(hasattr(value, name) for name in needed)


def problem(text: str) -> Problem:
    """A built-in problem, or `file.py:name` where name is a Problem or a function that returns one."""
    if not is_in_file(text):
        return problems.get(text)
    value = _from_file(text, "problem", lambda each: isinstance(each, Problem))
    if callable(value) and not _cannot_call(value, {}):
        value = value()
    if not isinstance(value, Problem):
        raise ValueError(f"{text} must be a jaxmoo.Problem(fn, space), got {type(value).__name__}")
    return value


def is_in_file(text: str) -> bool:
    return text.endswith(".py") or bool(text.rpartition(":")[0])


def _from_file(text: str, kind: str, suits: Callable[[object], bool]) -> object:
    """A file is run only once, so that all its names belong to the one module that workers import."""
    if text.endswith(".py"):
        raise ValueError(f"name the {kind} in the file, as in {text}:{kind}")
    file, _, name = text.rpartition(":")
    path = Path(file).expanduser().resolve()
    found = USER_FILES.get(str(path)) or _names_in(path)
    if name not in found:
        choices = [key for key, value in found.items() if suits(value)]
        raise ValueError(f"{file} defines no {name!r}; its {kind}s are: {', '.join(choices) or 'none'}")
    return found[name]


def _cannot_call(fn: Callable[..., object], options: Mapping[str, object], partly: bool = False) -> str:
    """Why not, or nothing if it takes these options, and unless `partly` needs no others."""
    try:
        signature = inspect.signature(fn)
        (signature.bind_partial if partly else signature.bind)(**options)
    except (TypeError, ValueError) as error:
        return str(error)
    return ""


def _names_in(path: Path) -> dict[str, object]:
    if not path.is_file():
        raise ValueError(f"no such file: {path}")
    source = path.read_bytes()
    try:
        # Windows editors and PowerShell save UTF-16, which Python itself does not read.
        code = compile(source.decode("utf-16") if source[:2] in _UTF16_MARKS else source, path, "exec")
    except (SyntaxError, ValueError) as error:
        raise ValueError(f"{path} is not valid Python in UTF-8: {error}") from error
    # Under its own name and beside its neighbours, so that worker processes can import it too.
    module = types.ModuleType(path.stem if path.stem not in sys.modules else f"_user_{len(sys.modules)}_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    import cloudpickle

    cloudpickle.register_pickle_by_value(module)  # for workers that find another file under this name, or none
    sys.path.insert(0, str(path.parent))
    USER_FILES[str(path)] = vars(module)
    exec(code, vars(module))
    return vars(module)
