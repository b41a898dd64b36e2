"""Any text as ASCII that pdflatex sets without a package, and how wide it comes out."""

import unicodedata
from functools import lru_cache
from string import ascii_lowercase, ascii_uppercase, digits
from typing import NamedTuple

# Upper bounds in points, for Computer Modern at 8 points.
_WIDEST = 8.9
_WIDTHS = {
    char: width
    for chars, width in (
        (ascii_lowercase, 4.75), (ascii_uppercase, 6.7), (digits + "ag/*", 4.3), ("il.,:;!'[]", 2.4), (" -fj", 2.9),
        ("()rstI", 3.4), ("cez", 3.8), ("w_", 6.2), ("m", 7.1), ("MW", _WIDEST),
    )
    for char in chars
}  # fmt: skip
_TEXT = {char: f"\\{char}" for char in "#%&_{}"} | {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}", '"': r'\texttt{"}', "`": r"\`{}",
    "ß": r"\ss{}", "æ": r"\ae{}", "Æ": r"\AE{}", "œ": r"\oe{}", "Œ": r"\OE{}", "ø": r"\o{}", "Ø": r"\O{}",
    "ł": r"\l{}", "Ł": r"\L{}", "ı": r"\i{}", "–": "{--}", "—": "{---}", "‘": "{`}", "’": "{'}", "“": "{``}",
    "”": "{''}", "¡": "{!`}", "¿": "{?`}", "°": r"$^\circ$", "‐": "-",
    "$": r"\symbol{36}",  # `\$` is taken from a bitmap font
}  # fmt: skip
_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho varsigma sigma tau "
    "upsilon varphi chi psi omega"
)
_MATH = {chr(ord("α") + i): name for i, name in enumerate(_GREEK.split()) if name != "omicron"} | {
    "Γ": "Gamma", "Δ": "Delta", "Θ": "Theta", "Λ": "Lambda", "Ξ": "Xi", "Π": "Pi", "Σ": "Sigma", "Υ": "Upsilon",
    "Φ": "Phi", "Ψ": "Psi", "Ω": "Omega", "ϵ": "epsilon", "ϕ": "phi", "ϑ": "vartheta", "±": "pm", "×": "times",
    "÷": "div", "·": "cdot", "≤": "leq", "≥": "geq", "≠": "neq", "≈": "approx", "∞": "infty", "→": "rightarrow",
    "←": "leftarrow", "√": "surd", "∈": "in", "∂": "partial", "∇": "nabla", "†": "dagger", "ℓ": "ell", "∆": "Delta",
}  # fmt: skip
_TEXT |= {char: f"$\\{name}$" for char, name in _MATH.items()} | {"−": "$-$"}
_LOOKALIKES = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
_ABOVE = dict(zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c", "`'^~=u.\"rHv", strict=True))
_ACCENTS = _ABOVE | {"\u0323": "d", "\u0326": "c", "\u0327": "c", "\u0331": "b"}
_SCRIPTS = {"<super>": "textsuperscript", "<sub>": "textsubscript"}


class Glyph(NamedTuple):
    latex: str
    width: float


def glyphs(text: str) -> list[Glyph]:
    found = [glyph for char in unicodedata.normalize("NFC", " ".join(text.split())) for glyph in _of_char(char)]
    for i in range(1, len(found)):
        if found[i].latex in "-'" and found[i - 1].latex.endswith(found[i].latex):  # two would be set as one mark
            found[i] = found[i]._replace(latex="{}" + found[i].latex)
    return found


@lru_cache(maxsize=4096)
def _of_char(char: str) -> tuple[Glyph, ...]:
    char = _LOOKALIKES.get(char, char)
    if char in _TEXT or " " <= char <= "~":
        return (Glyph(_TEXT.get(char, char), _WIDTHS.get(char, _WIDEST)),)
    base, *marks = list(unicodedata.normalize("NFD", char))
    base = _LOOKALIKES.get(base, base)
    if marks and base.isalpha() and (base.isascii() or base in _TEXT):
        return (_accented(base, marks),)
    if (plain := unicodedata.normalize("NFKC", char)) != char:  # such as ², µ or a ligature
        parts = tuple(glyph for each in plain for glyph in _of_char(each))
        script = _SCRIPTS.get(unicodedata.decomposition(char).partition(" ")[0])
        return tuple(Glyph(f"\\{script}{{{part.latex}}}", part.width + 0.5) for part in parts) if script else parts
    return tuple(glyph for each in f"[U+{ord(char):04X}]" for glyph in _of_char(each))


def _accented(base: str, marks: list[str]) -> Glyph:
    """The standard fonts can set only one accent on a letter, and lack some, such as the ogonek."""
    latex, width = _of_char(base)[0]
    if base in _MATH:
        return Glyph(f"$\\acute{{\\{_MATH[base]}}}$" if "\u0301" in marks else latex, width)
    for mark in [mark for mark in marks if mark in _ACCENTS][:1]:
        latex = f"\\{base}" if base in "ij" and mark in _ABOVE else latex
        latex = f"\\{_ACCENTS[mark]}{{{latex}}}"
    return Glyph(latex, max(width, 4.3))
