"""The paper's competitive trials: one gradient-flow step on the patch of each element.

With c the local correction, v = u + c and δ = |v|² / ‖v‖² − |u|², the decay comes from

    E(v / ‖v‖) − E(u) = ⟨v, (H − μ) v⟩ / ‖v‖² + ½ ∫ δ · response(δ),

in which every term is as small as c. It is never a difference of two energies, and it is exact for
contact interaction. Each component of a mixture takes its step alone, and their decays add up.
"""

from dataclasses import dataclass

import numpy as np

from ...energy.functional import Point
from ...fem.discretisation import mixed, real_product
from ...fem.simplex import polynomials
from ...fem.simplex.basis import basis
from ...fem.simplex.forms import Forms, join, product, split, weighted_mass
from ...fem.simplex.patches import Piece, piece
from ...linalg.vectors import inner, summed
from ...minimise.flow import coercive_shift
from ...model.model import Model
from ...parallel.threads import batches, each
from ..decays import Trial
from .parts import on_simplices

# Patches go in batches whose matrices have about this many entries, which bounds the memory.
_BATCH_ENTRIES = 3_000_000
# A patch space holds u itself if it leaves less than this share of a_u(u, u).
_HOLDS_U = 1e-10


class PatchTrials:
    """See `CompetitiveTrials`."""

    def __init__(self, point: Point) -> None:
        self._point, (self._space, self._discretisation) = point, on_simplices(point)
        self._modes, self._shift = self._space.modes(point.u), coercive_shift(point)
        pairs = zip(self._discretisation.rules, point.densities, strict=True)
        # For each component, ∫ρ · response(ρ) and ∫ρ.
        self._stiffness = summed(
            [(r.weights * d * point.model.stiffness(d)).sum((1, 2)) for r, d in pairs]
        )
        self._norms = [inner(*rows) for rows in zip(point.u, point.mass, strict=True)]

    def h(self, where: np.ndarray | bool = True) -> Trial:
        """The h trial, on all elements or on those marked in `where`."""
        return self._trial(True, where)

    def p(self, where: np.ndarray | bool = True) -> Trial:
        """The p trial, on all elements or on those marked in `where`."""
        return self._trial(False, where)

    def _trial(self, halve: bool, where: np.ndarray | bool) -> Trial:
        space = self._space
        chosen, orders = np.full(len(space.orders), where), space.orders + (not halve)
        decay, dofs, jobs = np.full(len(orders), np.nan), np.zeros(len(orders), int), []
        for order in np.unique(orders[chosen]).tolist():
            elements = np.flatnonzero(chosen & (orders == order))
            centre = piece(space.dim, order, halve, None)
            open_facets = (space.triangulation.neighbours[elements] >= 0).sum(axis=1)
            dofs[elements] = centre.interior + open_facets * centre.per_facet
            size = centre.size**2 + len(centre.parts) * (2 * order + 1) ** space.dim * 8
            jobs += [(elements[b], order) for b in batches(len(elements), _BATCH_ENTRIES / size)]
        rows = range(len(self._point.u))
        results = each(lambda job: sum(self._patches(*job, halve, row) for row in rows), jobs)
        for (elements, _), result in zip(jobs, results, strict=True):
            decay[elements] = result
        return Trial(decay, dofs)

    def _patches(self, elements: np.ndarray, order: int, halve: bool, row: int) -> np.ndarray:
        """The decays on the patches of `elements`, which share the trial's `order`."""
        space, point, count = self._space, self._point, len(elements)
        grid, dim = space.triangulation, space.dim
        per_facet = piece(dim, order, halve, None).per_facet
        facet_dofs = np.arange((dim + 1) * per_facet).reshape(dim + 1, per_facet)

        # Column 0 is the element itself, and column 1 + j its neighbour across facet j.
        owners = np.column_stack([elements, grid.neighbours[elements]])
        facets = np.column_stack([np.full(count, -1), grid.far_vertices[elements]])
        kinds = (facets + 1) + 8 * grid.curved[owners] + 16 * space.orders[owners]
        members = []
        for kind in np.unique(kinds[owners >= 0]):
            rows, columns = np.nonzero((kinds == kind) & (owners >= 0))
            facet = int(kind % 8) - 1
            shape = piece(dim, order, halve, None if facet < 0 else facet)
            slots = (
                np.tile(facet_dofs.ravel(), (len(rows), 1))
                if facet < 0
                else facet_dofs[columns - 1]
            )
            members.append((rows, slots, self._condense(owners[rows, columns], shape, order, row)))

        matrix = np.zeros((count, facet_dofs.size, facet_dofs.size), point.u.dtype)
        right = np.zeros((count, facet_dofs.size, 2), point.u.dtype)
        gram = np.zeros((count, 2, 2), point.u.dtype)
        for rows, slots, member in members:
            np.add.at(
                matrix, (rows[:, None, None], slots[:, :, None], slots[:, None]), member.schur
            )
            np.add.at(right, (rows[:, None], slots), member.right)
            np.add.at(gram, rows, member.gram)
        free = np.repeat(owners[:, 1:] >= 0, per_facet, axis=1)
        matrix = np.where(free[:, :, None] & free[:, None], matrix, np.eye(facet_dofs.size))
        solved = np.linalg.solve(matrix, right * free[..., None])
        gram += right.conj().swapaxes(1, 2) @ solved

        # The columns are the residual r and b = (H + shift) u. The step leads to a multiple of
        # u + c, with c = A⁻¹((t − 1) r − t b) and t = ⟨b, A⁻¹r⟩ / (λ − ⟨b, A⁻¹(b − r)⟩).
        norm, level = self._norms[row], self._level(row)
        rr, br, bb = gram[:, 0, 0].real, gram[:, 1, 0], gram[:, 1, 1].real
        within = norm * level - bb < _HOLDS_U * norm * level
        t = np.where(within, 0, br) / np.where(within, 1, norm * level - bb + br)
        mix = np.column_stack([t - 1, -t])
        sums = np.zeros((count, 4))
        for rows, slots, member in members:
            on_facets = (solved[rows[:, None], slots] @ mix[rows, :, None])[..., 0]
            np.add.at(sums, rows, member.integrals(point.model, row, on_facets, mix[rows]))
        square, growth, cross, spread = sums.T
        slope = (mix[:, 0] * rr + mix[:, 1] * br.conj()).real
        bend = np.einsum("ki,kij,kj->k", mix.conj(), gram, mix).real - level * square
        growth = growth / norm
        second = spread - 2 * growth * cross + growth**2 * self._stiffness[row]
        return -(2 * slope + bend + second / 2 / (1 + growth)) / (1 + growth)

    def _level(self, row: int) -> float:
        """The eigenvalue of the metric a_u that u has, in one component."""
        return float(np.broadcast_to(self._point.mu[:, 0], len(self._point.u))[row]) + self._shift

    def _condense(self, owners: np.ndarray, shape: Piece, order: int, row: int) -> "_Member":
        """Assemble one piece on each of the `owners`, and eliminate its interior."""
        model, point, space = self._point.model, self._point, self._space
        own, cells = int(space.orders[owners[0]]), space.triangulation.cells(owners)
        shapes = basis(space.dim, max(order, own))
        tested, npoints = (
            shapes.degree <= order,
            max(2 * shapes.order + 1, cells.npoints(shapes.order)),
        )
        table, size = shapes.values(npoints), polynomials.size(space.dim, own)
        modes = split(self._modes[:, owners, :size])

        matrix = np.zeros((len(owners), shape.size + 1, shape.size + 1), point.u.dtype)
        right = np.zeros((len(owners), shape.size + 1, 2), point.u.dtype)
        samples = []
        for corners, dofs in zip(shape.parts, shape.dofs, strict=True):
            part = cells.part(corners)
            forms, weights = Forms(part, shapes), part.weights(npoints)
            local = product(
                product(modes, polynomials.restriction(own, corners)), shapes.from_modes[:size]
            )
            values = product(local, table)
            density = real_product(values, values)
            field = self._discretisation.potentials.values(owners, shapes.order, npoints, corners)
            field = weights * (field + model.field(density) + self._shift)[row]
            kinetic, mass = forms.kinetic(model.masses, model.omega, local), forms.mass.apply(local)
            applied = join(kinetic[row] + product(field * values[row], table.T))
            residual = applied - self._level(row) * join(mass[row])
            if model.coupling is not None:
                residual += join(mixed(model.coupling, mass)[row])

            kept = np.flatnonzero(tested)[dofs < shape.size]
            dofs = dofs[dofs < shape.size]
            block = forms.kinetic_matrices(model.masses[row], model.omega)[:, kept[:, None], kept]
            matrix[:, dofs[:, None], dofs] += block + weighted_mass(table[kept], field)
            right[:, dofs] += np.stack([residual[:, kept], applied[:, kept]], axis=2)
            samples.append((dofs, table[kept], weights, values))

        interior, outer = slice(shape.interior), slice(shape.interior, shape.size)
        sides = np.concatenate([matrix[:, interior, outer], right[:, interior]], axis=2)
        solved = np.linalg.solve(matrix[:, interior, interior], sides)
        taken = sides.conj().swapaxes(1, 2) @ solved
        schur = matrix[:, outer, outer] - taken[:, :-2, :-2]
        return _Member(
            schur, right[:, outer] - taken[:, :-2, -2:], taken[:, -2:, -2:], solved, samples
        )


@dataclass(frozen=True, eq=False)
class _Member:
    """One piece on k elements, condensed to the m dofs of its open facets."""

    schur: np.ndarray  # (k, m, m)
    right: np.ndarray  # (k, m, 2)
    gram: np.ndarray  # (k, 2, 2) the interior's part of [r b]ᴴ A⁻¹ [r b]
    solved: np.ndarray  # (k, interior, m + 2)
    samples: list[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]

    def integrals(
        self, model: Model, row: int, on_facets: np.ndarray, mix: np.ndarray
    ) -> np.ndarray:
        """(k, 4): ∫|c|², ∫e, ∫|u|² response(e) and ∫e response(e), for e = |u + c|² − |u|²."""
        interior = (self.solved @ np.hstack([-on_facets, mix])[..., None])[..., 0]
        correction, sums = split(np.hstack([interior, on_facets])), np.zeros((len(mix), 4))
        for dofs, table, weights, values in self.samples:
            change, density = correction[None, ..., dofs] @ table, real_product(values, values)
            square, e = real_product(change, change)[0], np.zeros_like(density)
            e[row] = 2 * real_product(values[row, None], change)[0] + square
            response = model.response(density, e)[row]
            terms = square, e[row], response * density[row], response * e[row]
            sums += np.einsum("kq,tkq->kt", weights, np.array(terms))
        return sums
