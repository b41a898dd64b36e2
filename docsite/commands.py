"""The reference of the command line. argparse's own layout depends on Python's version and the terminal's width."""

import re
from argparse import SUPPRESS, Action, ArgumentParser
from contextlib import suppress
from typing import NamedTuple, cast
from unittest import mock

from jaxmoo.cli import main


class Subcommand(NamedTuple):
    parser: ArgumentParser
    summary: str


def subcommands() -> list[Subcommand]:
    with mock.patch.object(ArgumentParser, "parse_args", autospec=True, side_effect=SystemExit) as parse:  # noqa: SIM117
        with suppress(SystemExit):
            main([])
    (choice,) = (action for action in parse.call_args.args[0]._actions if isinstance(action.choices, dict))
    return [Subcommand(choice.choices[each.dest], _sentence(each.help)) for each in choice._choices_actions]


def blocks(command: Subcommand) -> list[str]:
    parser = command.parser
    shown = [action for action in parser._actions if action.dest != "help" and action.help != SUPPRESS]
    needed = [_usage(action) for action in shown if action.required or not action.option_strings]
    usage = " ".join([parser.prog, *needed, *["[options]"] * (len(needed) < len(shown))])
    found = [f"## `{parser.prog}`", f"```text\n{usage}\n```", command.summary]
    found += [_sentence(text) for text in (parser.description,) if text]
    usual, named = parser._action_groups[:2], parser._action_groups[2:]
    for title, groups in [("Arguments", usual), *((f"Arguments {group.title}", [group]) for group in named)]:
        if actions := [action for group in groups for action in group._group_actions if action in shown]:
            items = (f"- `{_usage(each)}`: {_escaped((each.help or '') % vars(each))}" for each in actions)
            found += [f"**{title}**", "\n".join(items)]
    for group in parser._mutually_exclusive_groups:
        found.append(f"Give at most one of {' and '.join(f'`{a.option_strings[0]}`' for a in group._group_actions)}.")
    return found + [_sentence(text) for text in (parser.epilog,) if text]


def _usage(action: Action) -> str:
    value = action.metavar or ("|".join(map(str, action.choices)) if action.choices else action.dest.upper())
    forms = {None: "{0}", "?": "[{0}]", "+": "{0} [{0} ...]", "*": "[{0} ...]"}
    values = " ".join(["{0}"] * action.nargs) if isinstance(action.nargs, int) else forms[action.nargs]
    return f"{', '.join(action.option_strings)} {values.format(cast(str, value))}".strip()


def _escaped(text: str) -> str:
    """Help is plain text, apart from its code in backticks."""
    return re.sub(r"(`[^`]*`)|[*<\[\\]", lambda match: match[1] or f"\\{match[0]}", " ".join(text.split()))


def _sentence(text: str) -> str:
    return _escaped(f"{text[0].upper()}{text[1:].rstrip().removesuffix('.')}.")
