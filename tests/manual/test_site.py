"""The manual builds into a site that needs no network, and a broken link stops the build."""

import os
import re
import subprocess
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from helpers import ROOT
from programs import BROWSERS_ENVIRONMENT, needs_program

from docsite import site

SMALL = {
    "README.md": "# Small\n\n[Manual](docs/index.md), [examples](examples), ![a picture](docs/dot.svg)\n",
    "examples/one.py": '"""The one example."""\n',
    "docs/dot.svg": '<svg xmlns="http://www.w3.org/2000/svg"/>',
    "docs/index.md": "# Manual\n\n## Learn\n\n- [First](tutorials/first.md)\n",
    "docs/tutorials/first.md": "# First\n## Step `a.b`\n[Up](../../README.md#small), [one](../../examples/one.py)\n",
}


class Html(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.ids, self.links, self.loads = set(), [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        for name, value in attributes:
            if name == "id":
                self.ids.add(value)
            elif name in ("href", "src", "action", "srcset", "poster", "data"):
                (self.links if tag == "a" else self.loads).append(value)


def faults(folder):
    """Links that lead nowhere or out of the folder, and anything that would be loaded from the network."""
    pages = {path: Html(path) for path in folder.rglob("*.html")}

    def works(path, link):
        url = urlsplit(link)
        target = Path(os.path.normpath(path.parent / unquote(url.path))) if url.path else path
        is_there = not url.scheme and not url.netloc and target.is_relative_to(folder) and target.is_file()
        return is_there and (not url.fragment or unquote(url.fragment) in pages[target].ids)

    inner = {path: [link for link in page.links if not re.match("https?://", link)] for path, page in pages.items()}
    found = [(path.name, link) for path in pages for link in inner[path] + pages[path].loads if not works(path, link)]
    for path in folder.rglob("*.css"):
        loads = re.findall(r"""(?:url\(|@import )["']?(?!["']?(?:data:|%23|#))([^"')]+)""", path.read_text("utf-8"))
        found += [(path.name, link) for link in loads if not works(path, link)]
    return found


def small_manual(folder, page="docs/tutorials/first.md", more=""):
    for name, text in (SMALL | {page: SMALL.get(page, "") + more}).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, "utf-8")
    return folder


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    out = tmp_path_factory.mktemp("site").resolve()
    site.build(ROOT, out)
    return out


@pytest.mark.slow
@pytest.mark.process
def test_every_page_is_built_and_in_the_menu_and_every_link_works(built):
    assert faults(built) == []
    pages = [path.relative_to(ROOT / "docs").with_suffix(".html").as_posix() for path in (ROOT / "docs").rglob("*.md")]
    pages += ["README.html", *(f"examples/{path.name}.html" for path in (ROOT / "examples").glob("*.py"))]
    menu = re.search(r'(?s)<div class="sidebar-tree">.*?</aside>', (built / "search.html").read_text("utf-8"))[0]
    assert [page for page in pages if f'href="{page}"' not in menu] == ["index.html"]


@pytest.mark.slow
@pytest.mark.process
def test_search_works_from_a_file(built, tmp_path):
    options = ["--headless", "--no-sandbox", "--disable-background-networking", "--virtual-time-budget=20000"]
    address = f"{(built / 'search.html').as_uri()}?q=hypervolume_estimate"
    command = [needs_program("chromium"), *options, f"--user-data-dir={tmp_path}", "--dump-dom", address]
    page = subprocess.run(
        command, capture_output=True, encoding="utf-8", timeout=300, check=True, env=BROWSERS_ENVIRONMENT
    ).stdout
    assert 'href="reference/indicators.html' in page.partition('id="search-results"')[2]


@pytest.mark.slow
@pytest.mark.process
def test_a_broken_anchor_stops_the_build_and_spares_the_last_site(tmp_path):
    root, out = tmp_path / "root", tmp_path.resolve() / "site"
    site.build(small_manual(root, more="[Step](#step-ab), `[code](gone.md)`"), out)
    assert faults(out) == []
    links = Html(out / "tutorials" / "first.html").links
    assert {"../README.html#small", "../examples/one.py.html"} <= set(links)
    with pytest.raises(ValueError, match=r"(?s)first\.md.*nowhere.*elsewhere"):
        site.build(small_manual(root, more="[Here](#nowhere), [there](../index.md#elsewhere)"), out)
    assert Html(out / "tutorials" / "first.html").links == links

    (out / "README.html").unlink()
    (out / "extra.html").write_text('<a href="index.html#no"></a><script src="https://example.org/a.js"></script>')
    assert {"README.html", "index.html#no", "https://example.org/a.js"} <= {link for _, link in faults(out)}


@pytest.mark.parametrize(
    ("page", "more", "message"),
    [
        ("docs/index.md", "\n[Gone](gone.md)", "docs/index.md links to gone.md, which does not exist"),
        ("README.md", "![Gone](docs/gone.png)", "README.md links to docs/gone.png, which does not exist"),
        ("docs/index.md", "\n[Top](..)", "has only docs/, examples/ and the README"),
        ("docs/tutorials/second.md", "# Second", "does not list docs/tutorials/second.md"),
    ],
)
def test_mistakes_in_the_manual_are_named(page, more, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        site.build(small_manual(tmp_path, page, more), tmp_path / "site")
    assert not (tmp_path / "site").exists()


def test_a_folder_that_is_no_site_is_left_alone(tmp_path):
    with pytest.raises(ValueError, match="left alone"):
        site.build(small_manual(tmp_path), tmp_path / "docs")
    assert (tmp_path / "docs" / "index.md").read_text("utf-8") == SMALL["docs/index.md"]


def test_the_menu_follows_the_lists_and_tables_of_the_index():
    index = (
        "# Manual\n[c](c.md)\n## One\nSee [c](c.md).\n- [b](b.md), [part](c.md#x)\n## Two\n| [c](c.md) | [a](a.md) |\n"
    )
    pages = {"docs/index.md": index, "docs/a.md": "", "docs/b.md": "", "docs/c.md": ""}
    menu = site.navigation(pages)["docs/index.md"]
    assert re.findall(r"(?m)(?:caption: |^/)(.*)", menu) == ["One", "b.md", "Two", "c.md", "a.md"]
