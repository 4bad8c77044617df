"""Upper limits on input, far above real use. docs/scenario.md lists them."""

from ._errors import InputError

FILE_BYTES = 1_000_000
EXPRESSION_LENGTH = 2_000
EXPRESSION_DEPTH = 60
ORDER = 12
INTERVALS = {"spectral": 400, "finite-difference": 2_000}
EXACT_INTERVALS = 1_000
SERIES_TERMS = 128
TAYLOR_ORDER = 12
WINDOW = 1_000
DELAYED_VALUES = 100_000
STEPS = 100_000_000
#: A trace holds each substep.
SUBSTEPS = 1_000
RECORDED_VALUES = 100_000_000
SWEEP_RUNS = 1_000_000
FMU_BYTES = 2_000_000_000


def at_most(amount: float, limit: int, what: str, remedy: str) -> None:
    if not amount <= limit:
        shown = f"{amount:,.0f}" if amount < 1e15 else "more than 1e15"
        raise InputError(f"{what} is {shown}, above the limit of {limit:,}: {remedy}")
