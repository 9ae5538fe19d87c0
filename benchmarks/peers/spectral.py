"""Independent ground-state solvers on boxes; they share nothing with the product.

Legendre: conforming Galerkin with Dirichlet walls, the oracle for energies.
Fourier: periodic pseudo-spectral, the method of GPELab and BEC2HPC, the speed baseline.
Both are minimised by preconditioned nonlinear CG on the unit sphere.
"""

import time
from collections.abc import Callable, Sequence

import numpy as np
import scipy.fft as fft
import scipy.linalg as sla
from numpy.polynomial import legendre as leg
from scipy.optimize import minimize_scalar

Array = np.ndarray
Box = Sequence[tuple[float, float]]


def _along(mats: Sequence[Array], a: Array) -> Array:
    for axis, m in enumerate(mats):
        b = np.moveaxis(a, axis, 0)
        flat = np.ascontiguousarray(b).reshape(b.shape[0], -1)
        out = (m @ flat.view(float)).view(complex)
        a = np.moveaxis(out.reshape((m.shape[0], *b.shape[1:])), 0, axis)
    return a


class Legendre:
    """Coefficients in the mass-orthonormal eigenbasis of the 1D Dirichlet Laplacian."""

    def __init__(
        self, box: Box, n: int | Sequence[int], V: Callable[..., Array], omega: float
    ) -> None:
        ns = [n] * len(box) if np.isscalar(n) else n
        self.B, self.X, self.D, pts, wts, eig = [], [], [], [], [], []
        for (a, b), m in zip(box, ns, strict=True):
            t, w = leg.leggauss(2 * m + 4)
            c = np.zeros((m + 2, m))
            k = np.arange(m)
            c[k, k], c[k + 2, k] = 1 / np.sqrt(4 * k + 6), -1 / np.sqrt(4 * k + 6)
            h = (b - a) / 2
            x, w = a + h * (t + 1), w * h
            B, dB = leg.legvander(t, m + 1) @ c, leg.legvander(t, m) @ leg.legder(c) / h
            mu, Q = sla.eigh(B.T @ (w[:, None] * B), dB.T @ (w[:, None] * dB))
            B, dB = B @ Q / np.sqrt(mu), dB @ Q / np.sqrt(mu)
            self.B.append(B)
            self.X.append(B.T @ ((w * x)[:, None] * B))
            self.D.append(B.T @ (w[:, None] * dB))
            pts.append(x), wts.append(w), eig.append(1 / mu)
        self.grid = np.meshgrid(*pts, indexing="ij", sparse=True)
        self.w = np.prod(np.meshgrid(*wts, indexing="ij"), axis=0)
        self.k2 = sum(np.meshgrid(*eig, indexing="ij", sparse=True))
        self.V, self.omega = V(*self.grid) + 0 * self.w, omega

    def values(self, c: Array) -> Array:
        return _along(self.B, c)

    def moments(self, f: Array) -> Array:
        return _along([b.T for b in self.B], self.w * f + 0j)

    def kinetic(self, c: Array) -> Array:
        out = 0.5 * self.k2 * c
        if self.omega:
            out = out - 1j * self.omega * (
                _along([self.D[0], self.X[1]], c) - _along([self.X[0], self.D[1]], c)
            )
        return out

    def precondition(self, r: Array, U: Array, alpha: float) -> Array:
        s = np.sqrt(alpha / (alpha + U))
        r = self.moments(s * self.values(r)) / (alpha + 0.5 * self.k2)
        return self.moments(s * self.values(r))


class Fourier:
    """Coefficients are grid values times the root of the cell volume."""

    def __init__(
        self, box: Box, n: int | Sequence[int], V: Callable[..., Array], omega: float
    ) -> None:
        ns = [n] * len(box) if np.isscalar(n) else n
        hs = [(b - a) / m for (a, b), m in zip(box, ns, strict=True)]
        mesh = dict(indexing="ij", sparse=True)
        self.grid = np.meshgrid(
            *[a + h * np.arange(m) for (a, _), h, m in zip(box, hs, ns, strict=True)], **mesh
        )
        self.k = np.meshgrid(
            *[2 * np.pi * fft.fftfreq(m, h) for h, m in zip(hs, ns, strict=True)], **mesh
        )
        self.k2, self.w = sum(k**2 for k in self.k), np.prod(hs)
        self.V, self.omega = V(*self.grid) + 0 * self.k2, omega

    def values(self, c: Array) -> Array:
        return c / np.sqrt(self.w)

    def moments(self, f: Array) -> Array:
        return (f + 0j) * np.sqrt(self.w)

    def kinetic(self, c: Array) -> Array:
        x, y = self.grid[0], self.grid[min(1, c.ndim - 1)]
        drift = [self.omega * y, -self.omega * x, 0]
        return sum(
            fft.ifft(fft.fft(c, axis=i) * (0.5 * k**2 + drift[i] * k), axis=i)
            for i, k in enumerate(self.k)
        )

    def precondition(self, r: Array, U: Array, alpha: float) -> Array:
        s = np.sqrt(alpha / (alpha + U))
        return s * fft.ifftn(fft.fftn(s * r) / (alpha + 0.5 * self.k2))


def dot(a: Array, b: Array) -> float:
    return np.vdot(a, b).real


def minimise(
    space: Legendre | Fourier,
    beta: float,
    c: Array,
    tol: float = 1e-7,
    maxiter: int = 20000,
    target: float | None = None,
) -> tuple[float, float, Array, int, float]:
    """Return (energy, chemical potential, coefficients, iterations, seconds)."""
    start, w, V = time.perf_counter(), space.w, space.V
    c, p, r_old, rz_old = c / np.sqrt(dot(c, c)), None, None, None
    for it in range(maxiter):
        if it % 25 == 0:
            c = c / np.sqrt(dot(c, c))
            u, Kc = space.values(c), space.kinetic(c)
        rho = u.real**2 + u.imag**2
        U = V + beta * rho
        Hc = Kc + space.moments(U * u)
        mu = dot(c, Hc)
        energy = mu - 0.5 * beta * np.sum(w * rho**2)
        r = Hc - mu * c
        z = space.precondition(
            r, U - U.min() if beta < 0 else U - V.min(), max(abs(mu - V.min()), 1.0)
        )
        z -= dot(c, z) * c
        rz = dot(r, z)
        if np.sqrt(abs(rz)) < tol or (target is not None and energy < target):
            break
        p = -z if p is None else -z + max(0, (rz - dot(r_old, z)) / rz_old) * (p - dot(c, p) * c)
        if dot(p, r) >= 0:
            p = -z
        r_old, rz_old = r, rz
        d = p / np.sqrt(dot(p, p))
        v, Kd = space.values(d), space.kinetic(d)
        a, b = (u.conj() * v).real, v.real**2 + v.imag**2
        wa, wb = w * a, w * b
        # Energy change on the great circle, written without cancellation.
        g, q = dot(d, r), dot(d, Kd) + np.sum(wb * U) - mu
        e = b - rho
        aa, ae, ee = np.sum(wa * a), np.sum(wa * e), np.sum(w * e * e)

        def change(t: float) -> float:
            s, k = np.sin(t), np.cos(t)
            return (
                2 * s * k * g
                + s * s * q
                + 0.5 * beta * (4 * (s * k) ** 2 * aa + 4 * s**3 * k * ae + s**4 * ee)
            )

        guess = -g / (q + 2 * beta * aa) if q + 2 * beta * aa > 0 else 1.0
        t = (
            guess
            if guess < 1e-4
            else minimize_scalar(
                change,
                bounds=(0, min(4 * guess, 1.5)),
                method="bounded",
                options=dict(xatol=1e-4 * min(guess, 1)),
            ).x
        )
        c, u, Kc = (np.cos(t) * m + np.sin(t) * n for m, n in ((c, d), (u, v), (Kc, Kd)))
    return energy, mu, c, it, time.perf_counter() - start


def paper_guess(space: Legendre | Fourier, omega: float) -> Array:
    x, y = space.grid[0], space.grid[min(1, len(space.grid) - 1)]
    bell = np.exp(-sum(g**2 for g in space.grid) / 2)
    return space.moments(((1 - omega) + omega * (x + 1j * y)) * bell)
