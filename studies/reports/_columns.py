"""Which columns of a table a reader is shown, and under which headings."""

from collections.abc import Mapping
from typing import NamedTuple

from safecascade.blocks.cascade import Plant
from safecascade.core import Field
from safecascade.diagrams.model import Model
from safecascade.diagrams.safety import roles
from safecascade.studies.runs import SPREAD, Table


class Column(NamedTuple):
    """`role` is the signal whose unit it has. `spread` names the column of its standard deviation, if there is one."""

    key: str
    text: str
    latex: str = ""
    role: str = ""
    spread: str = ""


_KNOWN = (
    Column("safe_share", "share safe", "share safe"),
    Column("min_h", "least h", "least $h$"),
    Column("recovery_time", "recovery", "recovery", "time"),
    Column("settling_time", "settling", "settling", "time"),
    Column("peak_U", "peak |U|", "peak $|U|$", "U"),
    Column("energy_U", "∫U² dt", r"$\int U^2\,dt$"),
    Column("lambda_error", "error in λ", r"error in $\lambda$", "lambda_hat"),
    Column("b_error", "error in b", "error in $b$", "b_hat"),
)


def shown_columns(table: Table) -> list[Column]:
    """The summary's numbers and then the user's, without those that are empty in every row."""
    spreads = {key + SPREAD for key in table.columns} if "safe_share" in table.extras else set()
    hidden = spreads | {column.key for column in _KNOWN} | ({"runs", "undecided_share"} if spreads else set())
    columns = [*_KNOWN, *(Column(key, key) for key in table.extras if key not in hidden)]
    return [
        column._replace(spread=column.key + SPREAD if column.key + SPREAD in spreads & set(table.extras) else "")
        for column in columns
        if column.key in table.columns and any(value is not None for value in table.column(column.key))
    ]


def with_unit(heading: str, column: Column, units: Mapping[str, str]) -> str:
    return f"{heading} ({units[column.role]})" if units.get(column.role) else heading


def units_of(model: Model) -> dict[str, str]:
    """The units that a table or a figure needs: by a signal's role, of "time", and by the name of each parameter."""
    units = {role: model.signals[key].unit for role, key in roles(model).items()}
    units["time"] = next((each.time_unit for each in model.signals.values() if isinstance(each, Field)), "")
    for name, block in model.blocks.items():
        units |= {f"{name}.{key}": parameter.unit for key, parameter in block.declared_parameters.items()}
    if plant := model.only(Plant):
        lam, b = (units[f"{plant[0]}.{key}"] for key in ("lam", "b"))
        units |= {"lambda": lam, "plant.lambda": lam, "b": b}
    return units
