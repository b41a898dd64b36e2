"""One table as Markdown, LaTeX or HTML. Whatever a cell says stays text."""

import html
import re
from collections.abc import Callable
from typing import NamedTuple

_LATEX = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}",
} | {char: f"\\{char}" for char in "#$%&_{}"}  # fmt: skip


class Bold(str):
    __slots__ = ()


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]

    def _lines(self, escape: Callable[[str], str], bold: str) -> list[list[str]]:
        def shown(cell: str) -> str:
            text = escape(" ".join(cell.split()))
            return bold % text if isinstance(cell, Bold) else text

        return [[shown(cell) for cell in row] for row in (self.header, *self.rows)]

    def markdown(self) -> str:
        header, *rows = self._lines(_for_markdown, "**%s**")
        lines = (f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))
        return "\n".join([_for_markdown(self.title), "", *lines])

    def latex(self) -> str:
        header, *rows = (" & ".join(row) + r" \\" for row in self._lines(_for_latex, r"\textbf{%s}"))
        columns = "l" * len(self.header)
        opening = [r"\begin{table}", rf"\caption{{{_for_latex(self.title)}}}", rf"\begin{{tabular}}{{{columns}}}"]
        return "\n".join([*opening, r"\hline", header, r"\hline", *rows, r"\hline", r"\end{tabular}", r"\end{table}"])

    def html(self) -> str:
        header, *rows = self._lines(html.escape, "<strong>%s</strong>")
        lines = ["".join(f"<th>{cell}</th>" for cell in header)]
        lines += ["".join(f"<td>{cell}</td>" for cell in row) for row in rows]
        body = "".join(f"<tr>{line}</tr>\n" for line in lines)
        return f'<div class="wide"><table><caption>{html.escape(self.title)}</caption>\n{body}</table></div>'


def _for_markdown(text: str) -> str:
    return html.escape(re.sub(r"([\\`*_\[\]|$~])", r"\\\1", text), quote=False)


def _for_latex(text: str) -> str:
    return "".join(_LATEX.get(char, char) for char in text)
