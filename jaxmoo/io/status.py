"""What the words in a `status` or an `error` say of an evaluation."""

import re

from jaxmoo.io.sheets.numerals import is_number

_FAILED = re.compile(
    r"(fail(s|ed|ure)?|err(or|ored)?|crash(ed)?|abandoned|abort(ed)?|diverged|time[d _-]*out|killed|cancell?ed|pruned"
    r"|(early[ _-]?)?stopped|invalid|bad|broken|rejected|discarded|not[ _-]?(ok|converged|valid)|nok|unsuccessful)\b.*",
    re.IGNORECASE | re.DOTALL,
)
_GOOD = re.compile(
    r"|ok(ay)?|complete(d)?|done|success(ful)?|succeeded|finished|pass(ed)?|converged|valid|good|optimal|asked|outage",
    re.IGNORECASE,
)
_PENDING = re.compile(r"asked|outage|running|waiting|pending|queued|planned|open|candidate|staged", re.IGNORECASE)
_NO_ERROR = re.compile(r"[-–—.]*|no(ne| errors?)?|n/?a|nan|null|nil|false|ok(ay)?|success", re.IGNORECASE)


def failure(status: str, error: str) -> str | None:
    """The cause, if either marks a failure. A number as `error` is a value, such as that of a fit."""
    if not (_NO_ERROR.fullmatch(error := error.strip()) or is_number(error)):
        return error
    return f"its status is {status.strip()}" if _FAILED.fullmatch(status.strip()) else None


def is_pending(status: str) -> bool:
    return bool(_PENDING.fullmatch(status))


def is_clear(status: str) -> bool:
    """Whether results beside this status are surely good, or surely not."""
    return bool(_GOOD.fullmatch(status) or _FAILED.fullmatch(status))
