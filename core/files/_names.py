"""Names that other tools accept."""

import re
import unicodedata

_MODELICA = """algorithm and annotation block break class connect connector constant constrainedby der discrete each
    else elseif elsewhen encapsulated end enumeration equation expandable extends external false final flow for
    function if import impure in initial inner input loop model not operator or outer output package parameter
    partial protected public pure record redeclare replaceable return stream then time true type when while
    within Real Integer Boolean String logLevel debugLogging startTime"""


def plain(name: str) -> str:
    """An identifier that C, Modelica and Simulink all accept."""
    letters = (c if c.isascii() else unicodedata.name(c, "_").split(" WITH ")[0].split()[-1].lower() for c in name)
    word = re.sub(r"\W", "_", "".join(letters), flags=re.ASCII)
    word = word if word[:1].isalpha() else "m" + word
    return word + "_" if word in _MODELICA.split() else word
