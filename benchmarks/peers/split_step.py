"""A plain split-step Fourier code: Strang's splitting on a uniform grid, with a fixed step."""

import numpy as np
from scipy import fft


def grid(half_width, points):
    """The coordinates of a square, as a column and a row."""
    x = half_width * ((2 * np.arange(points) + 1) / points - 1)
    return x[:, None], x[None, :]


def split_step(u, half_width, potential, beta, duration, steps, walls=False):
    """Move the values `u` on that grid in `potential(t, x, y)`. Neighbouring half steps are one.

    The square is periodic, or with `walls` the series is one of sines.
    """
    (x, y), step = grid(half_width, len(u)), duration / steps
    if walls:
        k, forward, back = np.pi / (2 * half_width) * np.arange(1, len(u) + 1), fft.dstn, fft.idstn
    else:
        k, forward, back = 2 * np.pi * fft.fftfreq(len(u), x[1, 0] - x[0, 0]), fft.fft2, fft.ifft2
    drift, u = np.exp(-0.5j * step * (k[:, None] ** 2 + k**2)), u.astype(complex)
    for n in range(steps + 1):
        kick = step if 0 < n < steps else step / 2
        u *= np.exp(-1j * kick * (potential(n * step, x, y) + beta * (u.real**2 + u.imag**2)))
        if n < steps:
            u = forward(u, overwrite_x=True)
            u *= drift
            u = back(u, overwrite_x=True)
    return u
