"""TOML as editors save it and as people type it."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from safecascade.core import InputError, limits
from safecascade.core.formulas import MINUS_SIGNS

#: What word processors put in place of the characters that TOML wants.
_PLAIN = MINUS_SIGNS | str.maketrans("“”„‘’\u00a0\u202f\u2009\u3000", '"""\'\'    ', "\u200b\ufeff\x1a")
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_UNDECODED = "\ufffd"


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; name a scenario file") from None
    if len(data) > limits.FILE_BYTES:
        raise InputError(f"{path} is above the limit of {limits.FILE_BYTES:,} bytes: name a scenario file")
    text = re.sub(r"\r\n?", "\n", _decode(data).translate(_PLAIN))
    lines = text.split("\n")
    # Bytes of an unknown code page do no harm in a comment. Anywhere else their meaning would be a guess.
    for number, line in enumerate(lines, 1):
        if _UNDECODED in line.partition("#")[0]:
            raise InputError(
                f"{path}, line {number}, has a character in an unknown encoding (a Windows code page?): "
                "save the file as UTF-8"
            )
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} has lists nested too deeply: a matrix needs only two levels") from None
    except ValueError as error:
        found = re.search(r"line (\d+)", str(error))
        line = lines[int(found[1]) - 1].strip() if found else ""
        raise InputError(f"{path} is not valid TOML: {error}{line and f' in {line[:80]!r}'}: {_hint(line)}") from None


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    return data.decode(encoding, errors="replace")


def _hint(line: str) -> str:
    if re.search(r"=\s*-?\d+,\d", line):
        return "write decimals with a point, as in 0.5"
    if re.search(r"(?<!\d)\.\d|\d\.(?!\d)", line):
        return "put a digit on both sides of the point, as in 0.5 or 5.0"
    if ";" in line:
        return "write a matrix as [[0, 1], [2, -1]], and start a comment with #"
    return 'write each key once as key = value, with "text" in quotes, true in lower case, and lists as [1, 2]'


def read_value(text: str) -> Any:
    """A TOML value, or else the text itself."""
    text = text.translate(_PLAIN).strip()
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        return text
    return value
