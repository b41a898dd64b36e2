"""What the words in a `status` or an `error` say of an evaluation."""

import re
from typing import Literal, TypeAlias

from jaxmoo.io.sheets.numerals import TRUTHS

Verdict: TypeAlias = Literal["good", "failed", "pending", "unclear"]
_STATUSES: dict[Verdict, str] = {
    "good": r"|ok(ay)?|complete(d)?|done|success(ful)?|succeeded|finished|pass(ed)?|converged|valid|good|optimal",
    "failed": r"(fail(s|ed|ure)?|err(or|ored)?|crash(ed)?|abandoned|abort(ed)?|diverged|time[d _-]*out|killed|pruned"
    r"|cancell?ed|early[ _-]?stopped|invalid|bad|broken|rejected|discarded|not[ _-]?(ok|converged|valid)|nok"
    r"|unsuccessful)\b.*",
    "pending": r"asked|outage|running|waiting|pending|queued|planned|candidate|staged",
}
_ERRORS: dict[Verdict, str] = {
    "good": r"[-–—.]*|0|no(ne| errors?)?|n/?a|nan|null|nil|false|ok(ay)?|success",
    "unclear": r"-?\d+",  # a code, or a count
}
_VALUE = re.compile(r"([±<>~≈+-]|\+/-)?\s*[\d.,]*\d([ed][+-]?\d+)?\s?\S{0,4}|[+-]?inf", re.IGNORECASE)


def verdict(kind: str, text: str) -> Verdict:
    """Of a "status" or an "error". A quantity as the error is a value, such as that of a fit."""
    for found, pattern in (_ERRORS if kind == "error" else _STATUSES).items():
        if re.fullmatch(pattern, text := text.strip(), re.IGNORECASE | re.DOTALL):
            return found
    return "unclear" if kind != "error" else "good" if _VALUE.fullmatch(text) else "failed"


def is_known(status: str) -> bool:
    return verdict("status", status) != "unclear"


def may_mark(header: str) -> bool:
    return bool(re.search("stat[eu]|outcome|result|verdict|fail|crash|err|succe|converg|valid|pass|^ok", header, re.I))


def hints_at_failure(header: str, text: str) -> bool:
    """Under a header that `may_mark` one."""
    if (truth := (TRUTHS | {"1": True, "0": False}).get(text.lower())) is not None:
        flags = "fail|crash|invalid" if truth else r"succe|converged|\bvalid\b|passed|^ok$"
        return bool(re.search(flags, header, re.I))
    return verdict("error" if re.search("error|fail", header, re.I) else "status", text) == "failed"


def failure(status: str, error: str) -> str | None:
    """The cause, if either marks a failure."""
    if verdict("error", error) == "failed":
        return error.strip()
    return f"its status is {status.strip()}" if verdict("status", status) == "failed" else None
