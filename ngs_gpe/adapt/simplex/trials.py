"""The paper's competitive trials: one gradient-flow step on the patch of each element.

With c the local correction and v = u + c, the decay comes from

    E(v / ‖v‖) − E(u) = ⟨v, (H − μ) v⟩ / ‖v‖² + ½β ∫ (|v|² / ‖v‖² − |u|²)²,

in which every term is as small as c. It is never a difference of two energies.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...energy.functional import Energy, Point, pointwise_inner
from ...fem.simplex import polynomials
from ...fem.simplex.basis import basis
from ...fem.simplex.forms import Forms, join, product, split, weighted_mass
from ...fem.simplex.patches import Piece, piece
from ...minimise.flow import coercive_shift
from ...parallel.threads import batches, each

_BATCH_ENTRIES = 3_000_000


class Trial(NamedTuple):
    """One kind of trial, with an entry for each element."""

    decay: np.ndarray  # E(u) less the energy after the local step; NaN where it was not tried
    dofs: np.ndarray  # the dofs of the trial space on the element itself

    @property
    def per_dof(self) -> np.ndarray:
        """The paper's ΔE; 0 where the trial was not run."""
        return np.nan_to_num(self.decay) / np.maximum(self.dofs, 1)


class Decays(NamedTuple):
    """The outcome of the competition."""

    h: Trial
    p: Trial

    @property
    def best(self) -> np.ndarray:
        """The larger decay per dof, which the paper marks by."""
        return np.maximum(self.h.per_dof, self.p.per_dof)

    @property
    def h_wins(self) -> np.ndarray:
        """Where splitting gains more per dof than raising the order."""
        return self.h.per_dof > self.p.per_dof

    @property
    def error_estimate(self) -> float:
        """The sum of the elements' larger decay."""
        return float(np.nansum(np.fmax(self.h.decay, self.p.decay).clip(0)))


class CompetitiveTrials:
    """The h and p trials of Algorithm 1, for the function `u` on the space of `energy`.

    The h trial red-refines an element and green-refines its neighbours, all at the element's
    order. The p trial takes the same patch unrefined, one order higher.
    """

    def __init__(self, energy: Energy, u: np.ndarray | Point) -> None:
        self._energy, self._space = energy, energy.space
        self._point = u if isinstance(u, Point) else energy.at(u)
        self._modes = energy.space.modes(self._point.u)
        self._shift = coercive_shift(self._point)

    def compete(self) -> Decays:
        """Run both trials on all elements."""
        return Decays(self.h(), self.p())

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
        results = each(lambda job: self._patches(*job, halve), jobs)
        for (elements, _), result in zip(jobs, results, strict=True):
            decay[elements] = result
        return Trial(decay, dofs)

    def _patches(self, elements: np.ndarray, order: int, halve: bool) -> np.ndarray:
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
            members.append((rows, slots, self._condense(owners[rows, columns], shape, order)))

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
        level = point.mu + self._shift
        rr, br, bb = gram[:, 0, 0].real, gram[:, 1, 0], gram[:, 1, 1].real
        within = level - bb < 1e-10 * level  # The patch space holds u itself.
        t = np.where(within, 0, br) / np.where(within, 1, level - bb + br)
        mix = np.column_stack([t - 1, -t])
        sums = np.zeros((count, 4))
        for rows, slots, member in members:
            on_facets = (solved[rows[:, None], slots] @ mix[rows, :, None])[..., 0]
            np.add.at(sums, rows, member.integrals(on_facets, mix[rows]))
        square, growth, cross, spread = sums.T
        slope = (mix[:, 0] * rr + mix[:, 1] * br.conj()).real
        bend = np.einsum("ki,kij,kj->k", mix.conj(), gram, mix).real - level * square
        density = spread - 2 * growth * cross + growth**2 * point.quartic
        return -(2 * slope + bend + self._energy.beta / 2 * density / (1 + growth)) / (1 + growth)

    def _condense(self, owners: np.ndarray, shape: Piece, order: int) -> "_Member":
        """Assemble one piece on each of the `owners`, and eliminate its interior."""
        energy, point, space = self._energy, self._point, self._space
        own, cells = int(space.orders[owners[0]]), space.triangulation.cells(owners)
        shapes = basis(space.dim, max(order, own))
        tested, width = shapes.degree <= order, max(2 * shapes.order + 1, cells.width(shapes.order))
        table, size = shapes.values(width), polynomials.size(space.dim, own)
        modes = split(self._modes[owners, :size])

        matrix = np.zeros((len(owners), shape.size + 1, shape.size + 1), point.u.dtype)
        right = np.zeros((len(owners), shape.size + 1, 2), point.u.dtype)
        samples = []
        for corners, dofs in zip(shape.parts, shape.dofs, strict=True):
            part = cells.part(corners)
            forms, weights = Forms(part, shapes), part.weights(width)
            local = product(
                product(modes, polynomials.restriction(own, corners)), shapes.from_modes[:size]
            )
            values = product(local, table)
            field = energy.potential.values(owners, shapes.order, width, corners)
            field = weights * (field + energy.beta * pointwise_inner(values, values) + self._shift)
            applied = join(forms.motion(energy.omega, local) + product(field * values, table.T))
            residual = applied - (point.mu + self._shift) * join(forms.mass.after(local))

            kept = np.flatnonzero(tested)[dofs < shape.size]
            dofs = dofs[dofs < shape.size]
            block = forms.motion_matrices(energy.omega)[:, kept[:, None], kept]
            matrix[:, dofs[:, None], dofs] += block + weighted_mass(table[kept], field)
            right[:, dofs] += np.stack([residual[:, kept], applied[:, kept]], axis=2)
            samples.append((dofs, table[kept], weights, values))

        inner, outer = slice(shape.interior), slice(shape.interior, shape.size)
        sides = np.concatenate([matrix[:, inner, outer], right[:, inner]], axis=2)
        solved = np.linalg.solve(matrix[:, inner, inner], sides)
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

    def integrals(self, on_facets: np.ndarray, mix: np.ndarray) -> np.ndarray:
        """(k, 4): ∫|c|², ∫e, ∫e|u|² and ∫e², where e = |u + c|² − |u|²."""
        interior = (self.solved @ np.hstack([-on_facets, mix])[..., None])[..., 0]
        correction, sums = split(np.hstack([interior, on_facets])), np.zeros((len(mix), 4))
        for dofs, table, weights, values in self.samples:
            change = correction[..., dofs] @ table
            square = pointwise_inner(change, change)
            e = 2 * pointwise_inner(values, change) + square
            terms = square, e, e * pointwise_inner(values, values), e * e
            sums += np.einsum("kq,tkq->kt", weights, np.array(terms))
        return sums
