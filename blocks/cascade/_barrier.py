"""The CBF/σ generator."""

from typing import Any

import numpy as np

from safecascade.blocks.maths import DEFAULT_TERMS, bump, characteristic, factorials, output_rows
from safecascade.core import (
    Block,
    Guard,
    InputError,
    Names,
    Output,
    Parameter,
    Scalar,
    Value,
    Vector,
    cached,
    choice,
    integer,
    limits,
    paper_matrix,
    positive,
    require,
    require_positive,
    vector,
    when,
)
from safecascade.core.formulas import Series, formula, padded, verified


def design_ports(n: int, terms: int) -> dict[str, Vector]:
    """What the barrier hands to a controller."""
    size = integer("terms", terms, n + 2, limits.SERIES_TERMS)
    return {
        "kappa": Vector(n, description="gains κ of the barrier chain"),
        "g": Vector(size, description="Taylor coefficients in time of g, where h1 = α(y1 + g) for the affine barrier"),
        "sigma_series": Vector(size, description="Taylor coefficients in time of σ"),
    }


class Barrier(Block):
    """The barrier h(y1, t) ≥ 0, its recovery term σ and its chain h₁..hₙ.

    `h` is an expression or a Python function; Assumption 1 is sampled up to `horizon`. From an unsafe start,
    σ leads y1 into the safe set by `t_a`, which must follow the identifier's first update `t_1`.
    `kappa="auto"` chooses the gains from Y(0) and the controller's `c`. `terms` is the length of the series
    handed to the controller (see `series_terms`). The conditions on κ are those of the affine barrier on
    which `Controller` works; pass `law="taylor"` for those of h itself. `recover=False` leaves σ out.
    """

    start_reads = ("Y",)

    def __init__(
        self,
        h: Any,
        *,
        A: Any,
        kappa: Any,
        t_a: float = 1.0,
        beta: float = 1.0,
        t_1: float = 0.0,
        c: float | None = None,
        terms: int = DEFAULT_TERMS,
        law: str = "exact",
        recover: bool = True,
        horizon: float = 10.0,
    ) -> None:
        self.h, self.A = formula("h", h, "y1", "t"), paper_matrix(A)
        self.law, self.recover = choice("law", law, ("exact", "taylor")), recover
        self._boundary, self._monotone = verified(self.h, positive("horizon", horizon))
        n = len(self.A)
        design = design_ports(n, terms)
        self.terms = design["g"].size
        self._zeros = np.zeros(self.terms)
        self._rows = output_rows(self.A)[:n] / factorials(n)[:, None]
        parameters = {
            "t_a": Parameter(t_a, "time allowed for recovery from an unsafe start", "s"),
            "beta": Parameter(beta, "h1 at an unsafe start"),
            "t_1": Parameter(t_1, "time of the identifier's first update", "s"),
        }
        if not isinstance(kappa, str):
            parameters["kappa"] = Parameter(vector("kappa", kappa, n, "one for each row of A"), "gains κ", "1/s")
        elif choice("kappa", kappa, ["auto"]) and c is None:
            raise InputError('kappa = "auto" needs the controller\'s rate, which bounds the last gain: pass c')
        else:
            parameters["c"] = Parameter(c, "the controller's decay rate, which scales the automatic gains", "1/s")
        super().__init__(
            inputs={"Y": Vector(n, description="state of the ODE")},
            outputs={
                "h": Output(Scalar(description="the barrier h(y1, t)"), self._h, ["Y"]),
                "sigma": Output(Scalar(description="recovery term σ"), self._sigma),
                "H": Output(Vector(n, description="barrier chain h1..hn"), self._chain, ["Y"], recorded=False),
                "theta": Output(Scalar(description="slope ϑ = ∂h/∂y1"), self._theta, ["Y"]),
                "sign": Output(Scalar(description="sign of ϑ"), self._sign),
                "kappa": Output(design["kappa"], self._kappa),
                "g": Output(design["g"], self._g, recorded=False),
                "sigma_series": Output(design["sigma_series"], self._sigma_series, recorded=False),
            },
            parameters=parameters,
        )

    def guard(self) -> Guard:
        return Guard(self.h, "Y", "t_a")

    def check(self, p: Names) -> None:
        require_positive(p, "t_a", "beta", *(["c"] if hasattr(p, "c") else []))
        for i, k in enumerate(getattr(p, "kappa", ()), 1):
            require(k > 0, f"kappa entry {i} must be positive, got {{}}", k)

    def start(self, t: Value, x: Value, u: Names, p: Names) -> dict[str, Value]:
        n, alpha = len(self.A), self._boundary.alpha
        own = self._along(t, u.Y)
        affine = alpha * (self._rows @ u.Y - np.stack(self._boundary.series(t, n)))
        require(np.isfinite(own[0]), "h is not defined at the initial y1 = {}: start inside its domain", u.Y[0])
        safe = own[0] > 0
        lifted = np.logical_and(np.logical_not(safe), self.recover)
        require(
            np.logical_or(np.logical_not(lifted), p.t_a > p.t_1),
            "t_a must exceed the time of the identifier's first update, {}: raise it, or shorten the period",
            p.t_1,
        )
        if not self._monotone:
            require(safe, "h must be monotone in y1 when the start is unsafe (Assumption 1): use one that is")
        heights = [np.where(lifted, p.beta - series[0], 0.0)[()] for series in (own, affine)]
        working, height = (affine, heights[1]) if self.law == "exact" else (own, heights[0])
        derivatives = (working + height * np.stack(bump(p.t_a, p.t_a, n))) * factorials(n)
        kappa = self._gains(p, derivatives)
        chain = np.stack([np.stack(characteristic(kappa[:i]) + [0.0] * (n - 1 - i)) for i in range(n)])
        return {
            "t0": t,
            "duration": np.where(lifted, p.t_a, -1.0)[()],
            "height": heights[0],
            "lift": heights[1] / alpha,
            "gains": np.stack(kappa),
            "chain": chain * factorials(n),
        }

    def _gains(self, p: Names, derivatives: Value) -> list[Value]:
        """κ, chosen or checked so that each of h₂..hₙ starts positive; `derivatives` are those of h₁."""
        kappa, automatic = [], not hasattr(p, "kappa")
        exempt = derivatives[0] <= 0  # only without σ, where no κ helps
        for i in range(len(self.A) - 1):
            least = np.where(exempt, 0.0, -derivatives[1] / derivatives[0])[()]
            kappa.append(1.25 * np.maximum(least, 0) + p.c / 2 if automatic else p.kappa[i])
            message = f'kappa entry {i + 1} must exceed {{}} for h{i + 2} to start positive: raise it, or use "auto"'
            require(kappa[i] > least, message, least)
            derivatives = derivatives[1:] + kappa[i] * derivatives[:-1]
        return [*kappa, p.c / 4 if automatic else p.kappa[-1]]

    def _along(self, t: Value, Y: Value) -> Value:
        """The first n Taylor coefficients of h along the motion; the input enters only the next one."""
        n = len(self.A)
        return np.array(padded(self.h(Series(list(self._rows @ Y), n), Series([t, 1.0], n)), n))

    def _bump(self, p: Names, elapsed: Value) -> Value:
        return np.array(bump(p.t_a - elapsed, p.t_a, self.terms))

    def _shape(self, t: Value, p: Names) -> Value:
        return when(t - p.t0 < p.duration, lambda: cached(p, self._bump, t - p.t0), lambda: self._zeros)

    def _h(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return self.h(u.Y[0], t)

    def _sigma(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return p.height * self._shape(t, p)[0]

    def _sigma_series(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return p.height * self._shape(t, p)

    def _chain(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return p.chain @ (p.height * self._shape(t, p)[: len(self.A)] + self._along(t, u.Y))

    def _theta(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return self._boundary.slope(u.Y[0], t)

    def _sign(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return self._boundary.side

    def _kappa(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return p.gains

    def _g(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return p.lift * self._shape(t, p) - (cached(p, self._rho, t) if self._boundary.moves else self._rho(p, t))

    def _rho(self, p: Names, t: Value) -> Value:
        return self._boundary.coefficients(t, self.terms)
