"""Run each page whose Python blocks save a picture that it shows, and copy that picture to its place."""

import argparse
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
FENCE = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def program(page: Path) -> str:
    """The page's Python blocks, as a reader would paste them into one file."""
    return "\n".join(code for language, code in FENCE.findall(page.read_text("utf-8")) if language == "python")


def pictures(page: Path) -> list[Path]:
    """Those that the page shows and its code names. The benchmarks draw the others."""
    links = re.findall(r"!\[[^\]]*\]\(([^)\s]+)", FENCE.sub("", page.read_text("utf-8")))
    named = re.findall(r"""["']([\w.-]+)["']""", program(page))
    return [page.parent / link for link in links if Path(link).name in named]


def redraw(page: Path) -> None:
    """In a process and a folder of its own, so that no page sees another's settings or files."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        shutil.copytree(ROOT / "examples", folder / "examples")
        (folder / "page.py").write_text(program(page), "utf-8")
        if subprocess.run([sys.executable, "page.py"], cwd=folder).returncode:
            sys.exit(f"{page}: its code failed, so its pictures are unchanged")
        if missing := [picture.name for picture in pictures(page) if not (folder / picture.name).exists()]:
            sys.exit(f"{page}: its code did not save {', '.join(missing)}, so its pictures are unchanged")
        for picture in pictures(page):
            picture.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(folder / picture.name, picture)
            print(f"Wrote {picture}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/pictures", description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, help="Markdown files; the default is the whole manual")
    pages: list[Path] = parser.parse_args().pages
    for page in pages:
        if not page.is_file():
            parser.error(f"{page} is not a file")
        if not pictures(page):
            parser.error(f"{page} shows no picture that its code saves")
    for page in pages or filter(pictures, [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]):
        redraw(page)


if __name__ == "__main__":
    main()
