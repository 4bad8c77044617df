"""The ports and parameters that several blocks of the loop share, each with its unit."""

from safecascade.blocks.maths import Rod, Units
from safecascade.core import Field, Grid, Parameter, Scalar, Signal, Vector, integer, limits


def load_port(rod: Rod) -> Vector:
    unit = rod.units.load or (rod.units.output if rod.order == 1 else "")
    return Vector(rod.order, unit=unit, description="state of the ODE")


def plant_ports(rod: Rod, grid: Grid) -> dict[str, Signal]:
    units = rod.units
    return {
        "Y": load_port(rod),
        "u": Field(
            grid, unit=units.rod, description="state of the PDE", length_unit=units.length, time_unit=units.time
        ),
        "U": Scalar(unit=units.input, description="control input at the far end"),
    }


def estimate_ports(units: Units) -> dict[str, Signal]:
    # b takes the rod's unit to the rate of the load's, so it is a plain rate where the two agree.
    b_unit = units.rate if units.rod and units.rod == units.load else ""
    return {
        "lambda_hat": Scalar(unit=units.rate, description="estimate of λ"),
        "b_hat": Scalar(unit=b_unit, description="estimate of b"),
    }


def delta_port(units: Units) -> Scalar:
    return Scalar(unit=units.input, description="safety term δ")


def design_ports(rod: Rod, terms: int) -> dict[str, Vector]:
    """What the barrier hands to a controller."""
    size = integer("terms", terms, rod.degree + 2, limits.SERIES_TERMS)
    return {
        "kappa": Vector(rod.degree, description="gains κ of the barrier chain"),
        "g": Vector(size, description="Taylor coefficients in time of g, where h1 = α(y1 + g) for the affine barrier"),
        "sigma_series": Vector(size, description="Taylor coefficients in time of σ"),
    }


def diffusivity(epsilon: float, units: Units) -> Parameter:
    return Parameter(epsilon, "diffusivity ε", units.diffusivity)


def decay_rate(c: float, units: Units) -> Parameter:
    return Parameter(c, "decay rate c of the target system", units.rate)
