"""A study's table for a paper."""

import math
import unicodedata
from collections.abc import Iterable, Mapping, Sequence

from safecascade.studies.runs import Table

from ._columns import shown_columns

#: With these a table would be wider than a page. The CSV file has them.
_LEFT_OUT = ("settling_time", "energy_U", "b_error")
_MOST_DIGITS = 5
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


def _number(value: float, digits: int = 3) -> str:
    """For use in mathematics."""
    if math.isinf(value):
        return "-" * (value < 0) + r"\infty"
    if 10**digits <= abs(value) < 1e5:
        return f"{value:.0f}"
    mantissa, _, exponent = f"{value:{'#' * (digits > 3)}.{digits}g}".partition("e")
    return rf"{mantissa.rstrip('.')}{{\times}}10^{{{int(exponent)}}}" if exponent else mantissa.rstrip(".")


def _mean(value: float | None, spread: float | None) -> str:
    """To three digits, or down to the first of its spread."""
    if value is None:
        return "--"
    digits = 3
    if value and spread and math.isfinite(value) and math.isfinite(spread):
        needed = math.floor(math.log10(abs(value))) - math.floor(math.log10(spread)) + 1
        digits = min(max(digits, needed), _MOST_DIGITS)
    return f"${_number(value, digits)}$"


def _spread(spread: float | None) -> str:
    return rf"$\scriptstyle\pm{_number(float(f'{spread:.2g}'))}$" if spread else ""


def _row(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def latex_table(table: Table, units: Mapping[str, str], groups: Mapping[str, Sequence[int]]) -> str:
    """A `tabular` in the style of booktabs. `groups` has the rows under each heading; a heading may be empty.

    To fit a page, a row has only its first key, and its units and spreads stand on lines of their own.
    """
    columns = [column for column in shown_columns(table) if column.key not in _LEFT_OUT]
    words = [table.keys[0], *(["verdict"] if any(table.column("verdict")) else [])]
    units = {role: escaped(unit.replace("degC", "°C")) for role, unit in units.items()}
    rows = [dict(zip(table.columns, row, strict=True)) for row in table]

    def below(cells: Sequence[str]) -> list[str]:
        return [_row([""] * len(words) + list(cells))] if any(cells) else []

    lines = [
        r"% Put \usepackage{booktabs} in the preamble, and \input this file inside a table.",
        r"{\footnotesize\setlength{\tabcolsep}{3pt}%",
        rf"\begin{{tabular}}{{@{{}}{'l' * len(words)}{'r' * len(columns)}@{{}}}}",
        r"\toprule",
        _row([*map(escaped, words), *(each.latex or escaped(each.text) for each in columns)]),
        *below([f"({units[each.role]})" if units.get(each.role) else "" for each in columns]),
    ]
    for heading, members in groups.items():
        lines.append(r"\midrule")
        if heading:
            lines.append(
                _row([rf"\multicolumn{{{len(words) + len(columns)}}}{{@{{}}l}}{{\emph{{{escaped(heading)}}}}}"])
            )
        for cells in (rows[index] for index in members):
            text = ["--" if cells[key] is None else escaped(str(cells[key])) for key in words]
            lines.append(_row(text + [_mean(cells[each.key], cells.get(each.spread)) for each in columns]))
            lines += below([_spread(cells.get(each.spread)) for each in columns])
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}}", ""])
