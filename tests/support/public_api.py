"""Everything public, as data. Run this file at a release to record it: `python tests/support/public_api.py FILE`."""

import argparse
import inspect
import json
import sys
from pathlib import Path
from unittest import mock

import jax

import jaxmoo as moo
from jaxmoo.cli import main

MODULES = ("algorithms", "choose", "constraints", "directions", "indicators", "parts", "plot", "problems", "stop")


def parameters(fn):
    """A row of name, kind and default for each. `**options` stands for the options of the base classes."""
    rows = {}
    for each in fn.__mro__ if isinstance(fn, type) else [fn]:
        own = inspect.signature(each).parameters.values()
        for one in own:
            if one.kind != one.VAR_KEYWORD or not isinstance(fn, type):
                rows.setdefault(
                    one.name, [one.name, one.kind.name, None if one.default is one.empty else repr(one.default)]
                )
        if each in (moo.Algorithm, moo.Result) or all(one.kind != one.VAR_KEYWORD for one in own):
            break
    return list(rows.values())


def members(name, kind):
    found = {}
    for member, value in inspect.getmembers(kind):
        if not member.startswith("_") or member in ("__call__", "__len__", "__iter__", "__getitem__"):
            found[f"{name}.{member}"] = parameters(value) if inspect.isfunction(value) else None
    annotated = (member for base in kind.__mro__ for member in inspect.get_annotations(base))
    return {f"{name}.{member}": None for member in annotated if not member.startswith("_")} | found


def flags():
    with mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True, side_effect=SystemExit) as parse:
        try:
            main([])
        except SystemExit:
            top = parse.call_args.args[0]
    parsers = {"jaxmoo": top} | {f"jaxmoo {name}": each for name, each in top._actions[-1].choices.items()}
    return {
        f"{name} {flag}": repr(action.default)
        for name, parser in parsers.items()
        for action in parser._actions
        for flag in action.option_strings or [action.metavar]
    }


def problem_options(name):
    try:
        moo.problems.get(name, unknown=0)
    except ValueError as error:
        return str(error).partition("it takes ")[2].replace(" and", ",").split(", ")


def everything():
    named = {name: getattr(moo, name) for name in moo.__all__}
    named |= {f"{part}.{name}": getattr(named[part], name) for part in MODULES for name in named[part].__all__}
    api = {}
    for name, value in named.items():
        api[name] = parameters(value) if callable(value) else None
        api |= members(name, value) if isinstance(value, type) else {}
    problem = moo.problems.get("sch")
    api |= members("a built-in problem", type(problem))
    for name, algorithm in {"a state": moo.VEGA(), "a state of islands": moo.Islands(moo.VEGA())}.items():
        api |= members(name, type(jax.eval_shape(lambda a=algorithm: a.init(0, problem.space))))
    api |= {f"algorithm {name}": None for name in moo.algorithms.names()}
    api |= {f"problem {name} {option}": None for name in moo.problems.names() for option in problem_options(name)}
    return api | flags()


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in everything().items())
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(lines) + "\n}\n")
