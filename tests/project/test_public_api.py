"""What a release made public keeps working."""

import json

import public_api
import pytest
from helpers import DATA

RELEASES = sorted(DATA.glob("api-*.json"))
CORRECTED_DEFAULTS = [("MOEAD", "normalize")]  # False depended on the units


def accepts_every_call(new, old):
    def positional(rows):
        return [row for row in rows if row[1] != "KEYWORD_ONLY"]

    kept = {row[0]: row for row in new}
    return (
        positional(new)[: len(positional(old))] == positional(old)
        and all(name in kept and default in (None, kept[name][2]) for name, _, default in old)
        and all(row in old or row[2] is not None or row[0] in [each[0] for each in old] for row in new)
    )


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_every_released_name_signature_and_flag_holds(release):
    then, now = json.loads(release.read_text()), public_api.everything()
    assert len(then) > 500
    assert [name for name in then if name not in now] == []
    del then["Result"]  # results are returned, never built
    for name, option in CORRECTED_DEFAULTS:
        next(row for row in then[name] if row[0] == option)[2] = None
    changed = {
        name: (old, now[name])
        for name, old in then.items()
        if not (accepts_every_call(now[name], old) if isinstance(old, list) else old in (None, now[name]))
    }
    assert changed == {}


def test_the_comparison_sees_each_kind_of_break():
    a, b, c = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"], ["c", "KEYWORD_ONLY", "2"]
    assert accepts_every_call([a, b, c, ["d", "KEYWORD_ONLY", "0"]], [a, b, c])
    for new in ([a, b], [b, a, c], [a, b, [*c[:2], "3"]], [a, ["b", c[1], "1"], c], [a, b, c, ["d", c[1], None]]):
        assert not accepts_every_call(new, [a, b, c])
