"""The check of what a page says that its code prints sees each kind of false claim."""

import pages
import pytest


def false_lines(tmp_path, code, after=""):
    (page := tmp_path / "page.md").write_text(f"# Page\n\n```python\n{code}\n```\n\n{after}", "utf-8")
    reader = pages.Reader(page)
    reader.run(pages.blocks(page)[0])
    return [line for line, *_ in reader.false_claims()]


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
    ],
)
def test_a_comment_is_compared_with_its_own_line(tmp_path, comment, is_true):
    assert false_lines(tmp_path, f"print(1)\nprint([270.5, 0.5])  # {comment}") == ([] if is_true else [5])


def test_a_number_in_a_comment_that_cannot_be_checked_is_refused(tmp_path):
    with pytest.raises(AssertionError, match="line 4: begin with the printed value"):
        false_lines(tmp_path, "print(3)  # it is 4 or so")


@pytest.mark.parametrize(
    ("before", "shown", "is_true"),
    [
        ("", "11 calls\n2,000 g", True),
        ("", "12 calls\n2,000 g", False),
        ("", "11 calls", False),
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
    assert bool(false_lines(tmp_path, code, f"{before}\n\n```text\n{shown}\n```\n")) != is_true
