"""scripts/pictures puts what a page's code saves where the page shows it."""

import subprocess
import sys

import pytest
from helpers import ROOT

pytestmark = pytest.mark.process
SCRIPT = ROOT / "scripts" / "pictures.py"


def redraw(folder, *blocks):
    (folder / "images").mkdir()
    for name in ("drawn.png", "measured.png"):
        (folder / "images" / name).write_text("old")
    code = "".join(f"```python\n{block}\n```\n\n```text\nnot Python\n```\n" for block in blocks)
    (folder / "page.md").write_text(f"{code}![A\npicture](images/drawn.png) ![Another](images/measured.png)")
    done = subprocess.run([sys.executable, SCRIPT, "page.md"], cwd=folder, capture_output=True, text=True)
    return done, {path.name: path.read_text() for path in folder.rglob("*.png")}


def test_only_pictures_that_are_both_saved_and_shown_are_copied(tmp_path):
    save = "for name in ('drawn.png', 'unshown.png'): Path(name).write_text('new')"
    done, pictures = redraw(tmp_path, "from pathlib import Path", save)
    assert done.returncode == 0, done.stderr
    assert pictures == {"drawn.png": "new", "measured.png": "old"}


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("open('drawn.png', 'w').write('new'); 1 / 0", "its code failed"),
        ("name = 'drawn.png'", "did not save drawn.png"),
        ("pass", "shows no picture that its code saves"),
    ],
)
def test_a_page_that_fails_keeps_its_pictures(tmp_path, code, message):
    done, pictures = redraw(tmp_path, code)
    assert done.returncode != 0
    assert message in done.stderr
    assert pictures == {"drawn.png": "old", "measured.png": "old"}
