"""A study's table for a paper."""

import math
import unicodedata
from collections.abc import Mapping

from safecascade.studies.runs import Table

from ._columns import shown_columns, with_unit

#: With these a table would be wider than a page. The CSV file has them.
_LEFT_OUT = ("settling_time", "energy_U", "b_error")
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho varsigma sigma tau "
    "upsilon phi chi psi omega"
)
_CAPITALS = {"Γ": "Gamma", "Δ": "Delta", "Θ": "Theta", "Λ": "Lambda", "Σ": "Sigma", "Φ": "Phi", "Ω": "Omega"}
_SPELLED = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{chr(ord("α") + i): f"$\\{name}$" for i, name in enumerate(_GREEK.split())},
    **{letter: f"$\\{name}$" for letter, name in _CAPITALS.items()},
    "ο": "o", "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": "$<$", ">": "$>$",
    "|": "$|$", '"': "''", "`": "`{}", "-": "-{}", "[": "{[}", "]": "{]}", "*": "{*}", "×": r"$\times$", "±": r"$\pm$",
    "−": "$-$", "–": "--", "≤": r"$\le$", "≥": r"$\ge$", "°": r"$^\circ$", "µ": r"$\mu$", "²": "$^2$", "³": "$^3$",
    "·": r"$\cdot$", "ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}",
}  # fmt: skip
#: Combining marks that every LaTeX has, by the command for each.
_ACCENTS = {"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0308": '"', "\u030a": "r", "\u030c": "v"}


def escaped(text: str) -> str:
    """ASCII that any LaTeX sets as this text. A character that it has no glyph for is given by its number."""
    return "".join(map(_character, unicodedata.normalize("NFC", " ".join(text.split()))))


def _character(character: str) -> str:
    if character in _SPELLED:
        return _SPELLED[character]
    if character.isascii() and character.isprintable():
        return character
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return f"\\texttt{{U+{ord(character):04X}}}"


def _number(value: float) -> str:
    """To three digits, for use in mathematics."""
    if math.isinf(value):
        return "-" * (value < 0) + r"\infty"
    if 1000 <= abs(value) < 1e5:
        return f"{value:.0f}"
    digits, _, exponent = f"{value:.3g}".partition("e")
    return rf"{digits}\times10^{{{int(exponent)}}}" if exponent else digits


def _cell(value: float | None, spread: float | None) -> str:
    if value is None:
        return "--"
    return f"${_number(value)}$" if not spread else rf"${_number(value)} \pm {_number(float(f'{spread:.2g}'))}$"


def latex_table(table: Table, units: Mapping[str, str], groups: Mapping[int, str] | None = None) -> str:
    """A `tabular` in the style of booktabs. A rule and a heading stand before each row that `groups` numbers."""
    columns = [column for column in shown_columns(table) if column.key not in _LEFT_OUT]
    words = [*table.keys, *(["verdict"] if any(table.column("verdict")) else [])]
    units = {role: escaped(unit.replace("degC", "°C")) for role, unit in units.items()}
    headings = [*map(escaped, words), *(with_unit(each.latex or escaped(each.text), each, units) for each in columns)]
    lines = [
        r"% Put \usepackage{booktabs} in the preamble, and \input this file inside a table.",
        rf"\begin{{tabular}}{{{'l' * len(words)}{'r' * len(columns)}}}",
        r"\toprule",
        " & ".join(headings) + r" \\",
        r"\midrule",
    ]
    for index, row in enumerate(table):
        cells = dict(zip(table.columns, row, strict=True))
        if groups and index in groups:
            lines += [r"\midrule", rf"\multicolumn{{{len(headings)}}}{{l}}{{\emph{{{escaped(groups[index])}}}}} \\"]
        text = ["--" if cells[key] is None else escaped(str(cells[key])) for key in words]
        lines.append(" & ".join(text + [_cell(cells[each.key], cells.get(each.spread)) for each in columns]) + r" \\")
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])
