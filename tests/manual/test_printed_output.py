"""The check of what a page says that its code prints sees each kind of false claim."""

from contextlib import nullcontext

import pages
import pytest


def check(tmp_path, code, after=""):
    (page := tmp_path / "page.md").write_text(f"# Page\n\n```python\n{code}\n```\n\n{after}", "utf-8")
    reader = pages.Reader(page)
    reader.run(pages.blocks(page)[0])
    reader.check_claims()


def refused_unless(is_true, message="but prints"):
    return nullcontext() if is_true else pytest.raises(AssertionError, match=message)


@pytest.mark.parametrize(
    ("comment", "is_true"),
    [
        ("[270.5, 0.5]", True),
        ("[270.5, 0.5]: the cost, and then the gain", True),
        ("about [270, 0.52]: the cost and the gain", True),
        ("the cost and the gain", True),
        ("[270, 0.5]", False),
        ("about [27, 5]", False),
        ("about [270]", False),
        ("cost", False),
        ("target reached", False),
        ("[270.5, 0.5]: the values (cost, gain)", True),
    ],
)
def test_a_comment_is_compared_with_its_own_line(tmp_path, comment, is_true):
    with refused_unless(is_true, r"(?s)page.md, line 5, says.*but prints\n\[270.5, 0.5\]$"):
        check(tmp_path, f"print(1)\nprint([270.5, 0.5])  # {comment}")


@pytest.mark.parametrize("code", ["x = 3; print(x, 'g')  # {}", "print(\n    3, 'g'\n)  # {}", "print(3, 'g') #{}"])
@pytest.mark.parametrize("said", ["3 g", "4 g"])
def test_a_comment_counts_however_the_call_is_written(tmp_path, code, said):
    with refused_unless(said == "3 g"):
        check(tmp_path, code.format(said))


def test_a_mark_before_the_wrong_block_is_refused(tmp_path):
    with pytest.raises(AssertionError, match="belongs before a text block"):
        check(tmp_path, "pass", f"{pages.VARIES}\n```python\nprint(1)\n```")


@pytest.mark.parametrize(
    ("before", "shown", "is_true"),
    [
        ("", "11 calls\n2,000 g", True),
        ("", "12 calls\n2,000 g", False),
        ("", "11 calls", False),
        ("", "11 calls 2,000 g", False),
        (pages.VARIES, "12 calls\n2,100 g", True),
        (pages.VARIES, "2,100 g\n12 calls", True),
        (pages.VARIES, "12 calls\n2 g", False),
        (pages.VARIES, "12 calls", False),
        (pages.VARIES, "12 calls\n2,100 g\n3 failures", False),
        (pages.VARIES, "12 calls\n2,100 kg", False),
        ("This is another matter:", "12 calls", True),
    ],
)
def test_a_text_block_is_compared_with_the_code_just_before_it(tmp_path, before, shown, is_true):
    code = "def say(text):\n    print(text)\nsay('11 calls')\nsay('2,000 g')"
    with refused_unless(is_true):
        check(tmp_path, code, f"{before}\n\n```text\n{shown}\n```\n")
