"""A table's cells before they are understood, and what they need to be blamed on a line."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from safecascade.core import Array, InputError

from ._columns import Heading


class Texts:
    """The cells of a column. They are kept as a few long strings, which take a tenth of the memory of a list."""

    def __init__(self) -> None:
        self.chunks: list[str] = []

    def extend(self, cells: Sequence[str]) -> None:
        text = "\n".join(cells)
        if text.count("\n") >= len(cells) > 0:
            text = "\n".join(cell.replace("\n", " ") for cell in cells)
        if cells:
            self.chunks.append(text)

    def __iter__(self) -> Iterator[str]:
        return (cell for chunk in self.chunks for cell in chunk.split("\n"))


@dataclass
class Cells:
    """The wanted columns of a file or a DataFrame, by the names that were asked for."""

    source: str
    headings: dict[str, Heading]
    columns: dict[str, Texts | Array]
    #: The number of each row's line in the file, or its position in the DataFrame.
    lines: NDArray[np.int64]
    row_word: str = "line"
    separator: str = ""
    #: What was assumed or left out, for the user to see.
    notes: list[str] = field(default_factory=list)

    def where(self, row: int) -> str:
        return f"{self.source}, {self.row_word} {self.lines[row]}"

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.where(row)}: {message}")
