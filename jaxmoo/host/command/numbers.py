"""Numbers as programs print them. Text that could mean two numbers gives none."""

import re

NUMBER = re.compile(r"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][-+]?\d+)?|nan|inf(?:inity)?)", re.I | re.A)
LIKE_NUMBERS = re.compile(r"(?=.*(?:[\d*]|nan|inf))(?:[-+.,;*\s\d]|(?<=[\d.])(?:[ed]|#\w+)|nan|inf(?:inity)?)++", re.I)
# A number, then perhaps a unit or a remark, but nothing that could be more of the number.
_UNIT = r"(?![edx][-+]?\d|[edx*]\s)(?:[^\W\d]|[%°(\[])\S*(?:\s+[^\s\d]+)*"
VALUE = re.compile(rf"({NUMBER.pattern})(?:\s+{_UNIT}|\s+[#!].*)?\s*[,;]?", re.I)
_ONE_OR_TWO = re.compile(r"[-+]?(\d[\d.]*\.\d{3},\d+|\d+,\d+([ed][-+]?\d+)?|\d{1,3}(,\d{3})+(\.\d*)?)", re.I)


def as_float(text: str) -> float:
    return float(text.lower().replace("d", "e"))


def as_number(text: str) -> float:
    return int(text) if text.lstrip("+-").isdigit() and len(text) < 19 else as_float(text)


def numbers_in(line: str, comma_separates: bool) -> list[float] | None:
    """Those of a line that is `LIKE_NUMBERS`, or None if they are unclear."""
    # A line has one kind of separator, so `1,5 2,5` is not four numbers.
    words = [word.strip() for word in line.rstrip(",;").split(";" if ";" in line else "," if "," in line else None)]
    if (not comma_separates and _ONE_OR_TWO.fullmatch(line)) or (", " in line and re.search(r"\d,\d", line)):
        return None
    return list(map(as_float, words)) if all(map(NUMBER.fullmatch, words)) else None
