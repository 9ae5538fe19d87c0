"""Small mixtures and terms that several test files share."""

import numpy as np

import ngs_gpe as gpe

BETA = [[20, 10], [10, 15]]
COUPLING = [[0.25, 0.5], [0.5, -0.25]]


def harmonic(*x):
    return sum(c * c for c in x) / 2


def pair(dim=1, **changes):
    """Two miscible components with fixed fractions."""
    given = {"domain": gpe.box(*[(-7, 7)] * dim), "potentials": harmonic, "beta": BETA}
    fractions = None if "coupling" in changes else [0.6, 0.4]
    return gpe.Mixture(**given | {"fractions": fractions} | changes)


def single(*terms, dim=1, beta=10):
    return gpe.Problem(gpe.box(*[(-7, 7)] * dim), harmonic, beta, interactions=terms)


class Saturating(gpe.Term):
    """c (ρ − ln(1 + ρ)), a user's own term."""

    name = "saturating"
    convex = True

    def __init__(self, c):
        self.c = c

    def energy(self, density):
        return self.c * (density[0] - np.log1p(density[0]))

    def field(self, density):
        return self.c * density / (1 + density)

    def response(self, density, change):
        return self.c * change / (1 + density) ** 2
