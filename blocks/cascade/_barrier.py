"""The CBF/σ generator."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from safecascade.blocks.maths import (
    DEFAULT_TERMS,
    Rod,
    bump,
    characteristic,
    factorials,
    output_rows,
    rod_from,
    spelled,
)
from safecascade.core import (
    Array,
    Block,
    Guard,
    InputError,
    Names,
    Output,
    Parameter,
    Scalar,
    Surroundings,
    Value,
    Vector,
    cached,
    choice,
    positive,
    require,
    require_positive,
    smooth,
    vector,
    when,
)
from safecascade.core.formulas import Series, aiming_at, formula, padded, verified

from ._signals import design_ports, load_port

#: An automatic gain is this many times the least one, plus half of c.
_GAIN_MARGIN = 1.25
#: A target this near the boundary, relative to its size, lies on it.
_ROUNDING = 1e-12


class Barrier(Block):
    """The barrier h(y1, t) ≥ 0, its recovery term σ, and its chain h₁..h_d: the paper's eqs. (16) to (18).

    `h` is an expression or a Python function; Assumption 1 is sampled up to `horizon`. `kappa` has one gain for each
    of the d integrations between u(0) and y1. `kappa="auto"` chooses them from Y(0) and the controller's `c`.

    From an unsafe start, σ lifts h₁ to `beta` and then fades, which leads y1 into the safe set by `t_a`. That must
    follow the identifier's first update `t_1`. `t_sigma` is the time scale of the fading: 1 is the paper's, and with
    `t_sigma = t_a` no result depends on the unit of time. `recover=False` leaves σ out, and with it the
    conditions on κ: δ alone must then keep the requirement, as a planned one does.

    y1 approaches the boundary of h, or else `target`, an expression or a function of t inside the safe set. A target
    moves only the law's aim. σ, the conditions on κ and the verdict stay those of h.

    `Controller` works on the affine barrier α(y1 − ρ(t)), which has the same safe set as h, and the conditions on κ
    are those of that one. Pass `law="taylor"` for those of h itself. `terms` is the length of the series handed to
    the controller (see `series_terms`).
    """

    start_reads = ("Y",)

    def __init__(
        self,
        h: str | Callable[[Value, Value], Value],
        *,
        A: ArrayLike | None = None,
        rod: Rod | None = None,
        kappa: ArrayLike | str,
        t_a: float = 1.0,
        beta: float = 1.0,
        t_sigma: float = 1.0,
        target: str | float | Callable[[Value], Value] | None = None,
        t_1: float = 0.0,
        c: float | None = None,
        terms: int = DEFAULT_TERMS,
        law: str = "exact",
        recover: bool = True,
        horizon: float = 10.0,
    ) -> None:
        self.h, self.rod = formula("h", h, "y1", "t"), rod_from(A, rod)
        self.A, self.law, self.recover = self.rod.A, choice("law", law, ("exact", "taylor")), recover
        self._horizon = positive("horizon", horizon)
        self._boundary, self._monotone = verified(self.h, self._horizon)
        self.target = None if target is None else formula("target", target, "t")
        self._aim = self._boundary if self.target is None else aiming_at("target", self.target, self._horizon)
        if not (self._aim.moves or self._boundary.moves) and self._target_is_unsafe(np.zeros(1))[0]:
            raise InputError(f"the target y1 = {self.aim(0.0):g} lies outside the safe set of h: move it inside")
        rod, units = self.rod, self.rod.units
        self._degree = degree = rod.degree
        design = design_ports(rod, terms)
        self.terms = design["g"].size
        self._zeros = np.zeros(self.terms)
        # Raising u(0) raises h if ϑ and the load's leading gain have the same sign.
        self._raising_sign = self._boundary.side * float(np.sign(rod.leading_gain))

        # The input does not reach y1's first d Taylor coefficients, so they follow from Y: eq. (6).
        self._to_derivatives = factorials(degree) / rod.time_scale ** np.arange(degree)
        rows = output_rows(rod.A, degree)
        self._rows = rows / self._to_derivatives[:, None]
        self._offsets = np.r_[0, rows[:-1] @ rod.source] / self._to_derivatives

        parameters = {
            "t_a": Parameter(t_a, "time allowed for recovery from an unsafe start", units.duration),
            "beta": Parameter(beta, "h1 at an unsafe start"),
            "t_1": Parameter(t_1, "time of the identifier's first update", units.duration),
        }
        if not isinstance(kappa, str):
            gains = vector("kappa", kappa, degree, "one for each integration between u(0) and y1")
            parameters["kappa"] = Parameter(gains, "gains κ", units.rate)
        elif choice("kappa", kappa, ["auto"]) and c is None:
            raise InputError('kappa = "auto" needs the controller\'s rate, which bounds the last gain: pass c')
        else:
            parameters["c"] = Parameter(c, "the controller's decay rate, which scales the automatic gains", units.rate)
        parameters["t_sigma"] = Parameter(t_sigma, "time scale τ of σ", units.duration)
        super().__init__(
            inputs={"Y": load_port(rod)},
            outputs={
                "h": Output(Scalar(description="the barrier h(y1, t)"), self._h, ["Y"]),
                "sigma": Output(Scalar(description="recovery term σ"), self._sigma),
                "H": Output(Vector(degree, description="barrier chain h1..hn"), self._chain, ["Y"], recorded=False),
                "theta": Output(Scalar(description="slope ϑ = ∂h/∂y1"), self._theta, ["Y"]),
                "sign": Output(Scalar(description="sign of the δ that raises h"), self._sign),
                "kappa": Output(design["kappa"], self._kappa),
                "g": Output(design["g"], self._g, recorded=False),
                "sigma_series": Output(design["sigma_series"], self._sigma_series, recorded=False),
            },
            parameters=parameters,
        )

    def check(self, p: Names) -> None:
        require_positive(p, "t_a", "beta", "t_sigma", *(["c"] if hasattr(p, "c") else []))
        for i, gain in enumerate(getattr(p, "kappa", ()), 1):
            require(gain > 0, f"kappa entry {i} must be positive, got {{}}", gain)

    def start(self, t: Value, x: Value, u: Names, p: Names) -> dict[str, Value]:
        """Decide whether σ is needed and how high it starts, and settle the gains κ."""
        degree, alpha, scale = self._degree, self._boundary.alpha, self.rod.time_scale
        own = self._h_series(t, u.Y)
        affine = alpha * (self._y1_series(u.Y) - np.stack(self._boundary.series(t, degree, scale)))
        require(np.isfinite(own[0]), "h is not defined at the initial y1 = {}: start inside its domain", u.Y[0])
        safe = own[0] > 0
        recovering = np.logical_and(np.logical_not(safe), self.recover)
        require(
            np.logical_or(np.logical_not(recovering), p.t_a > p.t_1),
            "t_a must exceed the time of the identifier's first update, {}: raise it, or shorten the period",
            p.t_1,
        )
        if not self._monotone:
            require(safe, "h must be monotone in y1 when the start is unsafe (Assumption 1): use one that is")

        # σ(0) = β − h(0), eq. (18), for the user's h and for the affine barrier.
        own_height, affine_height = (np.where(recovering, p.beta - h[0], 0.0)[()] for h in (own, affine))
        working, height = (affine, affine_height) if self.law == "exact" else (own, own_height)
        h1 = working + height * np.stack(bump(p.t_a, p.t_a, p.t_sigma, degree, scale))  # eq. (16)
        kappa = self._settled_gains(p, h1 * self._to_derivatives)
        # By eq. (17), hᵢ₊₁ = (D + κᵢ)···(D + κ₁)h₁, where D = d/dt.
        chain = np.stack([np.stack(characteristic(kappa[:i]) + [0.0] * (degree - 1 - i)) for i in range(degree)])
        return {
            "t0": t,
            "duration": np.where(recovering, p.t_a, -1.0)[()],
            "height": own_height,
            "lift": affine_height / alpha,
            "gains": np.stack(kappa),
            "chain": chain * self._to_derivatives,
        }

    def _settled_gains(self, p: Names, derivatives: Value) -> list[Value]:
        """κ, chosen or checked so that each of h₂..h_d starts positive, eq. (38). `derivatives` are those of h₁."""
        kappa, automatic = [], not hasattr(p, "kappa")
        beyond_help = derivatives[0] <= 0  # only without σ, where no κ makes the chain positive
        for i in range(self._degree - 1):
            least = np.where(beyond_help, 0.0, -derivatives[1] / derivatives[0])[()]  # eq. (40)
            kappa.append(_GAIN_MARGIN * np.maximum(least, 0) + p.c / 2 if automatic else p.kappa[i])
            message = f'kappa entry {i + 1} must exceed {{}} for h{i + 2} to start positive: raise it, or use "auto"'
            if self.recover:
                require(kappa[i] > least, message, least)
            derivatives = derivatives[1:] + kappa[i] * derivatives[:-1]
        return [*kappa, p.c / 4 if automatic else p.kappa[-1]]

    def _y1_series(self, Y: Value) -> Value:
        return self._rows @ Y + self._offsets

    def _h_series(self, t: Value, Y: Value) -> Value:
        """The first d Taylor coefficients of h along the motion."""
        y1 = Series(list(self._y1_series(Y)), self._degree)
        time = Series([t, self.rod.time_scale], self._degree)
        return np.array(padded(self.h(y1, time), self._degree))

    def _fading(self, t: Value, p: Names) -> Value:
        """The Taylor coefficients of σ / σ(0)."""
        if not self.recover:
            return self._zeros
        with smooth():  # σ meets zero with all its derivatives
            return when(t - p.t0 < p.duration, lambda: cached(p, self._bump, t - p.t0), lambda: self._zeros)

    def _bump(self, p: Names, elapsed: Value) -> Value:
        return np.array(bump(p.t_a - elapsed, p.t_a, p.t_sigma, self.terms, self.rod.time_scale))

    def _aim_series(self, p: Names, t: Value) -> Value:
        return self._aim.coefficients(t, self.terms, self.rod.time_scale)

    def tabulate(self, times: Array, p: Names) -> dict[str, Array]:
        """The outputs that depend on time alone, for many steps at once."""

        def rows(terms: Sequence[Value]) -> Array:
            return np.stack(np.broadcast_arrays(*terms), axis=-1)

        fading, elapsed = np.zeros((len(times), self.terms)), times - p.t0
        if self.recover and (early := elapsed < p.duration).any():
            fading[early] = rows(bump(p.t_a - elapsed[early], p.t_a, p.t_sigma, self.terms, self.rod.time_scale))
        aim = rows(self._aim.checked_series(times, self.terms, self.rod.time_scale))
        return {"sigma": p.height * fading[:, 0], "sigma_series": p.height * fading, "g": p.lift * fading - aim}

    def _h(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return self.h(u.Y[0], t)

    def _sigma(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return p.height * self._fading(t, p)[0]

    def _sigma_series(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return p.height * self._fading(t, p)

    def _chain(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return p.chain @ (p.height * self._fading(t, p)[: self._degree] + self._h_series(t, u.Y))

    def _theta(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return self._boundary.slope(u.Y[0], t)  # eq. (19)

    def _sign(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return self._raising_sign

    def _kappa(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return p.gains

    def _g(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        """g = σ/α − ρ, so that the affine barrier's h₁ is α(y1 + g). A target takes the place of ρ."""
        aim = cached(p, self._aim_series, t) if self._aim.moves else self._aim_series(p, t)
        return p.lift * self._fading(t, p) - aim

    @property
    def alpha(self) -> float:
        """The slope α of the affine barrier α(y1 − ρ(t))."""
        return self._boundary.alpha

    def aim(self, t: Array | float) -> Array:
        """What y1 approaches at these times: the target, or else the boundary of h."""
        return np.broadcast_to(self._aim.position(t), np.shape(t))[()]

    def _target_is_unsafe(self, t: Array) -> NDArray[np.bool_]:
        with np.errstate(all="ignore"):
            aim, rho = self.aim(t), self._boundary.position(t)
        return np.asarray(self._boundary.side * (rho - aim) > _ROUNDING * np.abs(rho))

    def last_of_chain(self, Y: Array, g: Array, kappa: ArrayLike) -> Array:
        """The affine barrier's h_d, from the ports Y and g. They may have a row for each of several times."""
        chain = np.array(characteristic(list(vector("kappa", kappa, self._degree)[:-1]))) * self._to_derivatives
        return self.alpha * (Y @ self._rows.T + self._offsets + g[..., : self._degree]) @ chain

    def without_sigma(self) -> "Barrier":
        """A copy that leaves σ out, as `recover=False` does."""
        given = {"kappa": "auto", "target": self.target, **self.parameters}
        return Barrier(
            self.h, rod=self.rod, terms=self.terms, law=self.law, recover=False, horizon=self._horizon, **given
        )

    def guard(self) -> Guard:
        return Guard(self.h, "Y", "t_a")

    def broken_premises(self, around: Surroundings) -> Iterator[str]:
        if len(zeros := self.rod.lasting_zeros):
            yield (
                f"the load has a zero on the imaginary axis, at s = {spelled(zeros)}, so its other states do not "
                "settle and U may grow without bound"
            )
        if self.target is not None:
            times = np.linspace(min(around.owed_from or 0.0, self._horizon), self._horizon, 201)
            for t in times[self._target_is_unsafe(times)][:1]:
                yield f"the target lies outside the safe set at t = {t:g}, so the law aims at an unsafe y1"
