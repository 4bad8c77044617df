"""The mathematics behind the cascade's blocks: the rod's structure, its discrete form, the gains and σ."""

from . import _forcing as forcing
from . import _kernels as kernels
from ._chain import DEFAULT_TERMS, bump, characteristic, factorials
from ._discrete import Modes, curvature, fastest_rate, modes, moment_rates
from ._forcing import series_terms, series_time_scale
from ._nodal import gauss
from ._rod import Rod, output_rows, rod_from, spelled
from ._transition import dynamics, transition
from ._units import NO_UNITS, Units

__all__ = [
    "DEFAULT_TERMS", "NO_UNITS", "Modes", "Rod", "Units", "bump", "characteristic", "curvature", "dynamics",
    "factorials", "fastest_rate", "forcing", "gauss", "kernels", "modes", "moment_rates", "output_rows", "rod_from",
    "series_terms", "series_time_scale", "spelled", "transition",
]  # fmt: skip
