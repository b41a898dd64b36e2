"""Builds the manual's Markdown into a site with Sphinx. Sphinx's directives are added only to a copy."""

import os
import posixpath
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from urllib.parse import urlsplit

_HERE = Path(__file__).parent
_INDEX, _OVERVIEW, _EXAMPLES = "docs/index.md", "docs/api.md", "examples/index.md"
# Code comes first, so that what only looks like a link is passed over.
_LINK = re.compile(r"(?s:```.*?```)|`(?:[^`\n]|\n(?!\n))*`|\]\((?P<path>[^)\s#]*)(?P<anchor>#[^)\s]*)?(?=[)\s])")
_LANGUAGES = {".py": "python"}


def build(root: Path, out: Path) -> None:
    """`out` is replaced only by a site that has built without a warning."""
    if out.exists() and not (out / ".buildinfo").exists() and (out.is_file() or any(out.iterdir())):
        raise ValueError(f"{out} holds something other than an earlier site, so it is left alone")
    pages = _pages(root)
    menus = navigation(pages)
    with tempfile.TemporaryDirectory() as folder:
        source, html = Path(folder, "docs"), Path(folder, "html")
        shutil.copytree(root / "docs", source)
        for page, text in pages.items():
            path = source / _in_site(page)
            path.parent.mkdir(exist_ok=True)
            path.write_text(_relinked(root, page, text) + menus.get(page, ""), "utf-8")
        options = ["--quiet", "--fail-on-warning", "--conf-dir", _HERE, "--doctree-dir", Path(folder, "trees")]
        command = [sys.executable, "-m", "sphinx", *map(str, options), str(source), str(html)]
        done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"NO_COLOR": "1"})
        if done.returncode:
            raise ValueError(f"the site did not build:\n{done.stderr.replace(folder + os.sep, '').strip()}")
        if out.exists():
            shutil.rmtree(out)
        shutil.copytree(html, out)


def _pages(root: Path) -> dict[str, str]:
    """The Markdown of each page, by its path in the repository. An example becomes a page, for browsers to show."""
    paths = [root / "README.md", *sorted((root / "docs").rglob("*.md"))]
    pages = {path.relative_to(root).as_posix(): path.read_text("utf-8") for path in paths}
    examples = sorted(path for path in (root / "examples").iterdir() if path.is_file())
    for path in examples:
        code = f"`````{_LANGUAGES.get(path.suffix, 'text')}\n{path.read_text('utf-8').rstrip()}\n`````"
        pages[f"examples/{path.name}.md"] = f"# {path.name}\n\nThis is `examples/{path.name}`.\n\n{code}\n"
    listing = "".join(f"- [{path.name}]({path.name}){_purpose(path)}\n" for path in examples)
    pages[_EXAMPLES] = f"# Examples\n\nThese complete scripts and their data are in the folder `examples`.\n\n{listing}"
    return pages


def _purpose(example: Path) -> str:
    opening = re.match(r'(?s)(?:#.*?\n)*"""(.*?)(?:\n\n|""")', example.read_text("utf-8"))
    return f": {' '.join(opening[1].split())}" if opening else ""


def _target(page: str, link: str) -> str:
    """The page or file that a relative link leads to."""
    path = posixpath.normpath(posixpath.join(posixpath.dirname(page), link))
    return _EXAMPLES if path == "examples" else f"{path}.md" if posixpath.dirname(path) == "examples" else path


def _in_site(path: str) -> str:
    return path.removeprefix("docs/")


def _links(text: str) -> Iterator[re.Match[str]]:
    return (match for match in _LINK.finditer(text) if match["path"] and not urlsplit(match["path"]).scheme)


def _relinked(root: Path, page: str, text: str) -> str:
    """The site has docs/ at its top, with the README and the examples inside it."""
    for match in reversed(list(_links(text))):
        target = _target(page, match["path"])
        if not (root / page).parent.joinpath(match["path"]).exists():
            raise ValueError(f"{page} links to {match['path']}, which does not exist")
        if target != "README.md" and not target.startswith(("docs/", "examples/")):
            raise ValueError(f"{page} links to {match['path']}, but the site has only docs/, examples/ and the README")
        link = posixpath.relpath(_in_site(target), posixpath.dirname(_in_site(page)) or ".")
        text = text[: match.start("path")] + link + text[match.end("path") :]
    return text


def navigation(pages: dict[str, str]) -> dict[str, str]:
    """The menus to add to pages. Each `##` heading of the index groups the pages in its lists and tables.

    The pages of the reference and the examples stand under their overviews, unless the index names them.
    """
    placed = {_INDEX}

    def menu(page: str, text: str, within: str = "", caption: str = "") -> str:
        rows = "\n".join(re.findall(r"(?m)^(?:[-*|]|\d+\.|\*\*| ).*", text))
        targets = (_target(page, match["path"]) for match in _links(rows) if not match["anchor"])
        new = [each for each in dict.fromkeys(targets) if each in pages.keys() - placed and each.startswith(within)]
        placed.update(new)
        return _toctree(new, caption)

    groups = [section.partition("\n") for section in re.split(r"(?m)^## ", pages[_INDEX])[1:]]
    menus = {_INDEX: "".join(menu(_INDEX, text, caption=heading) for heading, _, text in groups)}
    for page, within in {_OVERVIEW: "docs/reference/", _EXAMPLES: "examples/"}.items():
        menus[page] = menu(page, pages.get(page, ""), within)
    others = [page for page in pages if page not in placed]
    if unlisted := [page for page in others if page.startswith("docs/")]:
        raise ValueError(f"{_INDEX} does not list {', '.join(unlisted)}; add a link to a list or table under a heading")
    menus[_INDEX] += _toctree(others, "More")
    return menus


def _toctree(pages: Iterable[str], caption: str) -> str:
    # The README's title is the project's name, which would say nothing in a menu.
    entries = "".join("README <README.md>\n" if page == "README.md" else f"/{_in_site(page)}\n" for page in pages)
    options = ":hidden:\n" + (f":caption: {caption}\n" if caption else "")
    return f"\n```{{toctree}}\n{options}\n{entries}```\n" if entries else ""
