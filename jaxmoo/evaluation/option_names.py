"""A traced function gets a named option as its index. JAX finds that unequal to any text, without a word."""

import dis
from collections.abc import Iterator
from itertools import pairwise
from types import CodeType

from jaxmoo.core import Function, Spaces, tree
from jaxmoo.core.live import calls, source


def warn_of_comparisons(fn: Function, space: Spaces) -> None:
    places = {
        value: i
        for options in filter(None, tree.options(space) or ())
        for i, value in enumerate(options.values)
        if isinstance(value, str)
    }
    codes = source.reached_code(fn) if places else []
    if names := [text for code in codes for text in _compared(code) if text in places]:
        calls.warn(
            f"{fn!r} compares something with {names[0]!r}. A traced function gets that option as its index, "
            f"{places[names[0]]}, which never equals a text; compare with the index, or use HostProblem to get the text"
        )


def _compared(code: CodeType) -> Iterator[str]:
    """The texts that are written on one side of an `==`, `!=` or `in`."""
    steps = [step for step in dis.get_instructions(code) if step.positions]
    # A loop over the names, or a global setting, is plain Python and compares rightly.
    plain = {after.argval for step, after in pairwise(steps) if step.opname == "FOR_ITER"}
    for test in (step for step in steps if step.opname in ("COMPARE_OP", "CONTAINS_OP")):
        operands = [step for step in steps if step.offset < test.offset and _is_within(step, test)]
        names = {step.argval for step in operands if step.opname.startswith(("LOAD_FAST", "LOAD_DEREF"))}
        if names - plain:
            for side in (operands[0], operands[-1]):
                given = side.argval if isinstance(side.argval, tuple | frozenset) else [side.argval]
                yield from (text for text in given if side.opname == "LOAD_CONST" and isinstance(text, str))


def _is_within(step: dis.Instruction, whole: dis.Instruction) -> bool:
    (line, end, column, last), (first_line, end_line, first, final) = (
        [place or 0 for place in each.positions or ()] for each in (step, whole)
    )
    return (first_line, first) <= (line, column) and (end, last) <= (end_line, final)
