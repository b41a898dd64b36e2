"""Running a page of the manual, and comparing what its code prints with what the page says that it prints.

A page says so in a `text` block that directly follows a Python block, or in the comment on a line that calls `print`.
docs/testing.md has the rules.
"""

import ast
import io
import logging
import re
import sys
import tokenize
from collections import defaultdict
from contextlib import contextmanager, redirect_stdout
from functools import cache
from typing import NamedTuple

import jax
from markdown_it import MarkdownIt

VARIES = "<!-- varies -->"
_NUMBER = re.compile(r"(?<![\w.])-?\d+(?:,\d{3})*\.?\d*(?:e[-+]?\d+)?")
_REMARK = re.compile("(a|an|the|each|every) ")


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
        else:
            assert not varies, f"{path.name}, line {token.map[0] + 1}: {VARIES} belongs before a text block of output"
        code, varies = token if token.info == "python" else None, False
        found += _in_comments(source(code)) if code else []
    return found


def source(block):
    """With the line numbers of its page."""
    return "\n" * (block.map[0] + 1) + block.content


def _in_comments(code):
    words = tokenize.generate_tokens(io.StringIO(code).readline)
    comments = {word.start[0]: word.string.lstrip("# ") for word in words if word.type == tokenize.COMMENT}
    for call in ast.walk(ast.parse(code)):
        is_print = isinstance(call, ast.Call) and ast.unparse(call.func) == "print"
        if is_print and (comment := comments.get(call.end_lineno)) and not _REMARK.match(comment):
            value = _before_explanation(comment.removeprefix("about "))
            yield Claim(range(call.lineno, call.end_lineno + 1), value, comment.startswith("about "))


def _before_explanation(comment):
    """A colon inside brackets is part of the value."""
    for colon in re.finditer(": ", comment):
        value = comment[: colon.start()]
        if sum(map(value.count, "([{")) == sum(map(value.count, ")]}")):
            return value
    return comment


def agrees(said, printed, varies):
    ours, theirs = ([line.split() for line in text.splitlines() if line.strip()] for text in (said, printed))
    if not varies:
        return ours == theirs
    ours, theirs = ([_parts(" ".join(line)) for line in lines] for lines in (ours, theirs))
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
                exec(compile(source(block), str(self.path), "exec"), self.names)
        finally:
            logging.getLogger("jaxmoo").removeHandler(handler)

    def check_claims(self):
        found = [(each, "".join(self.printed[line] for line in each.lines)) for each in claims(self.path)]
        false = [
            f"{self.path.name}, line {each.lines[0]}, says\n{each.text.rstrip()}\nbut prints\n{text.rstrip()}"
            for each, text in found
            if not agrees(each.text, text, each.varies)
        ]
        assert not false, "\n\n".join(false)


@contextmanager
def users_promotion():
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield
