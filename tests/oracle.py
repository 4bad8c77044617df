"""The nominal closed loop from the target system in closed form. It shares no code with the library.

The kernel comes from SciPy's Bessel functions, r from a matrix exponential, and p from contour integrals.
"""

import math

import numpy as np
from scipy import fft, linalg, special


def derivatives(function, t, radius, count=60, points=512):
    """By Cauchy's formula, on a circle inside which the function is analytic."""
    ring = radius * np.exp(2j * np.pi * np.arange(points) / points)
    coefficients = np.fft.fft(function(t + ring) + 0 * ring).real[:count] / points
    return coefficients * special.factorial(np.arange(count)) / radius ** np.arange(count)


def target_y1(
    times, *, A, b, epsilon, lam, Y0, u0, kappa, c, M, rho=lambda t: 0 * t, alpha=1.0, t_a=1.0, beta=1.0, radius=0.5
):
    """y1 at equally spaced times, under the barrier α(y1 − ρ(t))."""
    A, Y0, n = np.array(A, dtype=float), np.array(Y0, dtype=float), len(A)
    first = alpha * (Y0[0] - rho(0.0))
    height = 0 if first > 0 else (beta - first) / alpha

    def bump(t):
        return np.exp(t_a**-2 - (t - t_a) ** -2.0)

    g = -derivatives(rho, 0, radius) + height * derivatives(bump, 0, min(t_a / 2, 2 * t_a**3))
    chi = np.poly(-np.array(kappa))[::-1]
    r0 = -sum(a * np.linalg.matrix_power(A, i)[0] for i, a in enumerate(chi)) / b
    generator = np.block([[np.zeros((n, n)), (A + c * np.eye(n)) / epsilon], [np.eye(n), np.zeros((n, n))]])
    nodes, weights = np.polynomial.legendre.leggauss(48)
    nodes, weights = (nodes + 1) / 2, weights / 2
    rows = np.array([r0 @ linalg.expm(generator * x)[:n, :n] for x in nodes])
    r = [np.polynomial.Legendre.fit(nodes, column, 40, domain=[0, 1]) for column in rows.T]
    mu = complex(lam + c) / epsilon

    def k(x, y):
        z = np.sqrt(mu * (x * x - y * y))
        s = np.outer(x - y, nodes)
        inner = r[-1](s) * b * special.iv(0, np.sqrt(mu * ((x - s) ** 2 - y[:, None] ** 2)))
        return ((-mu * x * special.iv(1, z) / z if mu else 0) + (x - y) * (inner @ weights) / epsilon).real

    volterra = [x * (weights * k(x, x * nodes)) @ u0(x * nodes) for x in nodes]
    x = (np.arange(2**15) + 0.5) / 2**15
    w = (
        u0(x)
        - np.polynomial.Legendre.fit(nodes, volterra, 47, domain=[0, 1])(x)
        - sum(a * f(x) for a, f in zip(Y0, r, strict=True))
    )
    term = sum(a * g[i : len(g) - n + i] for i, a in enumerate(chi))
    for m in range(len(term)):
        w, term = w + x ** (2 * m) / math.factorial(2 * m) * term[0] / b, (term[1:] + c * term[:-1]) / epsilon
    delta = np.sign(alpha) * M
    modes = np.r_[delta, (fft.dct(w - delta, type=4) / len(x))[:3000]]
    rates = c + np.r_[0, epsilon * (np.pi * (np.arange(3000) + 0.5)) ** 2]

    # z = y1 + g obeys χ(D)z = b·w(0), and w(0) is a sum of exponentials. The slow ones join the matrix
    # exponential, since they may coincide with a root of χ; each of the others has a particular solution.
    slow = int(np.sum(rates < 2 * max(kappa) + c))
    forced = b * modes[slow:] / np.polyval(chi[::-1], -rates[slow:])
    z = [np.linalg.matrix_power(A, i)[0] @ Y0 + g[i] - forced @ (-rates[slow:]) ** i for i in range(n)]
    matrix = linalg.block_diag(np.eye(n, k=1), -np.diag(rates[:slow]))
    matrix[n - 1] = np.r_[-chi[:-1], np.full(slow, b)]
    step, state, free = linalg.expm(matrix * (times[1] - times[0])), np.r_[z, modes[:slow]], []
    for _ in times:
        free.append(state[0])
        state = step @ state
    sigma = height * bump(np.minimum(times, t_a - 1e-3)) * (times < t_a)
    return free + np.exp(-np.outer(times, rates[slow:])) @ forced + rho(times) - sigma
