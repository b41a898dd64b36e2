"""Numbers as people and programs write them."""

import re
from collections.abc import Iterator, Sequence

TRUTHS = dict.fromkeys(("true", "yes", "wahr", "vrai"), True) | dict.fromkeys(("false", "no", "falsch", "faux"), False)
# Not NFKC, which would turn 10² into 102.
_ASCII = (
    {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}
    | dict.fromkeys(map(ord, "\u2212\u2010\u2011\u2012\u2013"), "-")
    | dict.fromkeys(map(ord, "\xa0\u2007\u2009\u202f"), " ")
    | dict.fromkeys(map(ord, "\u2019\u02bc"), "'")
    | {ord("∞"): "inf"}
)
_NUMBER = {
    mark: re.compile(
        rf"(?P<sign>[+-]?)(?=[{mark}]?\d)"
        rf"(?P<whole>\d*|[1-9]\d{{0,2}}(?P<gap>[{other} '])\d{{3}}(?:(?P=gap)\d{{3}})*(?!.*[ed]))"
        rf"(?:[{mark}](?P<part>\d*))?(?:[ed](?P<power>[+-]?\d{{1,4}}))? ?(?P<percent>%?)",
        re.ASCII | re.IGNORECASE,
    )
    for mark, other in (".,", ",.")
}
_INFINITE = re.compile(r"[+-]?inf(inity)?", re.ASCII | re.IGNORECASE)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_ABSENT = re.compile(r"n[./]? ?a\.?|n\.?d\.?|k\. ?a\.|<na>|null|none|nil|missing|[-—?*]+|\.", re.IGNORECASE)
_FAILED = re.compile(
    r"[+-]?(nan(\(\w*\))?|1\.#(ind|qnan)0*)"
    r"|fail(ed|ure)?|err(or)?|err:\d+|fehler|erreur|crash(ed)?|diverged|aborted|time[d -]*out"
    r"|#(n/[ad]|nv|[^\W\d][\w/¡¿]*[!?]|[¡¿][\w/]+[!?]|#+)",  # a spreadsheet's errors, in its languages
    re.IGNORECASE,
)


def canonical(text: str, mark: str) -> str | None:
    """A number with this decimal mark as Python writes it, or None if the text is no such number."""
    text = text if text.isascii() else text.translate(_ASCII)
    if not (number := _NUMBER[mark].fullmatch(text)):
        return text if _INFINITE.fullmatch(text) else None
    sign, whole, gap, part, power, percent = number.groups("")
    digits = sign + (whole.replace(gap, "") if gap else whole) + (f".{part}" if part else "")
    # Moving the exponent rounds once, where dividing by 100 would round twice.
    return f"{digits}e{int(power or 0) - 2 * len(percent)}" if power or percent else digits


def is_number(text: str) -> bool:
    return bool(canonical(text, ".") or canonical(text, ","))


def is_missing(text: str) -> bool:
    """Whether this is a usual marker of a missing or failed result."""
    return is_absent(text) or bool(_FAILED.fullmatch(text.translate(_ASCII)))


def is_absent(text: str) -> bool:
    """Whether this marks a result that is not there, without saying that it failed."""
    return bool(_ABSENT.fullmatch(text.translate(_ASCII)))


def witnesses(texts: Sequence[str]) -> Iterator[tuple[str, int]]:
    """A decimal mark and the row that proves it, for the first such text with a point and the first with a comma."""
    joined = "".join(texts)
    for sign in filter(joined.__contains__, ".,"):
        for row, text in enumerate(texts):
            if sign in text and not _EITHER.fullmatch(text):
                marks = [mark for mark in ".," if canonical(text, mark)]
                if len(marks) == 1:
                    yield marks[0], row
                    break
