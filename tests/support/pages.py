"""Running a page of the manual, and comparing what its code prints with what the page says that it prints.

A page says so in a `text` block that directly follows a Python block, or in the comment on a line that calls `print`.
docs/testing.md has the rules.
"""

import logging
import re
import sys
from collections import defaultdict
from contextlib import contextmanager, redirect_stdout
from functools import cache
from typing import NamedTuple

import jax
from markdown_it import MarkdownIt

VARIES = "<!-- varies -->"
_NUMBER = re.compile(r"(?<![\w.])-?\d+(?:,\d{3})*\.?\d*(?:e[-+]?\d+)?")
_COMMENT = re.compile(r"\s*print\(.*\)  # (.*)")
_VALUE = re.compile(r"(about )?([\[({].*[\])}]|[^\s:]+)(?:: .*)?")  # perhaps with an explanation


class Claim(NamedTuple):
    lines: range  # of the page, which do the printing
    text: str
    varies: bool


@cache
def tokens(path):
    return MarkdownIt().enable("table").parse(path.read_text("utf-8"))


def blocks(path):
    return [token for token in tokens(path) if token.type == "fence"]


def claims(path):
    found, code, varies = [], None, False
    for token in tokens(path):
        if token.type == "html_block" and token.content.strip() == VARIES:
            varies = True
            continue
        if token.info == "text" and code is not None:
            found.append(Claim(range(code.map[0] + 1, code.map[1]), token.content, varies))
        code, varies = token if token.info == "python" else None, False
        for number, line in enumerate(token.content.splitlines(), token.map[0] + 2) if code else ():
            if (comment := _COMMENT.fullmatch(line)) and (value := _VALUE.fullmatch(comment[1])):
                found.append(Claim(range(number, number + 1), value[2], bool(value[1])))
            elif comment:
                assert not _NUMBER.search(comment[1]), f"{path.name}, line {number}: begin with the printed value"
    return found


def agrees(said, printed, varies):
    if not varies:
        return said.split() == printed.split()
    ours, theirs = ([_parts(line) for line in text.splitlines() if line.strip()] for text in (said, printed))
    return _is_mostly_among(ours, theirs) and _is_mostly_among(theirs, ours)


def _parts(line):
    return re.findall(r"\w+", _NUMBER.sub(" ", line)), [float(each.replace(",", "")) for each in _NUMBER.findall(line)]


def _is_mostly_among(lines, others):
    """Each line meets the one most like it, since threads and another course of the search both reorder rows."""

    def alike(line, other):
        if list(map(len, line)) != list(map(len, other)):
            return 0, 0
        near = (abs(a - b) <= max(abs(a), abs(b)) / 2 for a, b in zip(line[1], other[1], strict=True))
        return sum(map(str.__eq__, line[0], other[0])), sum(near)

    best = [max((alike(line, other) for other in others), default=(0, 0)) for line in lines]
    words, numbers = (sum(len(line[i]) for line in lines) for i in (0, 1))
    same_words, near_numbers = (sum(each[i] for each in best) for i in (0, 1))
    return same_words >= 0.9 * words and (near_numbers > numbers / 2 or not numbers)


class Reader:
    """It pastes a page's Python blocks into one session, and notes what each of the page's lines prints."""

    def __init__(self, path):
        self.path, self.names, self.printed = path, {"__name__": "docs"}, defaultdict(str)

    def write(self, text):
        frame = sys._getframe()
        while frame and not (frame.f_code.co_filename == str(self.path) and frame.f_code.co_name == "<module>"):
            frame = frame.f_back
        self.printed[frame.f_lineno if frame else 0] += text

    def flush(self):
        pass

    def run(self, block):
        handler = logging.StreamHandler(self)  # a terminal shows jaxmoo's remarks among the printed lines
        logging.getLogger("jaxmoo").addHandler(handler)
        try:
            with redirect_stdout(self), users_promotion():
                exec(compile("\n" * (block.map[0] + 1) + block.content, str(self.path), "exec"), self.names)
        finally:
            logging.getLogger("jaxmoo").removeHandler(handler)

    def false_claims(self):
        """The line, what the page says, and what was printed."""
        found = [(each, "".join(self.printed[line] for line in each.lines)) for each in claims(self.path)]
        return [(each.lines[0], each.text, text) for each, text in found if not agrees(each.text, text, each.varies)]


@contextmanager
def users_promotion():
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield
