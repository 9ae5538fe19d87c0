"""Nested dissection: the order in which a sparse matrix on an hp space is factored."""

import itertools
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

# A part of the mesh with about this many dofs on its elements' boundaries is one dense matrix.
_LEAF_DOFS = {1: 100, 2: 130, 3: 200}


@dataclass(frozen=True, eq=False)
class Front:
    """A dense matrix, in which the dofs that no other part of the mesh has are eliminated."""

    dofs: np.ndarray  # those to eliminate come first
    eliminated: int
    children: tuple[int, ...]  # places in `Dissection.fronts`; none for a leaf
    slots: tuple[np.ndarray, ...]  # where each child's remaining dofs stand in `dofs`
    depth: int


class Dissection:
    """A tree of fronts, from halving the mesh again and again.

    Args:
        centres: (elements, d)
        neighbours: (elements, facets) the element across each facet, or -1.
        blocks: For each block, its elements (k,), their dofs (k, n), and how many of those come
            before the interior ones.
        ndof: The number of dofs, and the number that stands for a missing one.

    Attributes:
        fronts: Children come before their parent.
        members: For each leaf, its elements: the place of a block, rows (k,) of that block, and
            where their dofs (k, n) stand in the front, a missing one at the end.
    """

    def __init__(
        self,
        centres: np.ndarray,
        neighbours: np.ndarray,
        blocks: list[tuple[np.ndarray, np.ndarray, int]],
        ndof: int,
    ) -> None:
        self._centres, self._neighbours, self.blocks, self.ndof = centres, neighbours, blocks, ndof
        skeletons = [(elements, dofs[:, :cut]) for elements, dofs, cut in blocks]
        shares = np.bincount(np.concatenate([d.ravel() for _, d in skeletons]), minlength=ndof + 1)
        shares = np.append(1 / np.maximum(shares[:-1], 1), 0)
        self._loads = np.zeros(len(centres))
        for elements, dofs in skeletons:
            self._loads[elements] = shares[dofs].sum(axis=1)
        self._rank = np.full(len(centres) + 1, -1)
        self._tree: list[tuple[int, tuple[int, ...], int]] = []
        leaf_of = np.empty(len(centres), int)
        self._split(np.arange(len(centres)), leaf_of, 0)

        leaves = [leaf_of[elements] for elements, _ in skeletons]
        keys = [
            leaf[:, None] * (ndof + 1) + dofs
            for leaf, (_, dofs) in zip(leaves, skeletons, strict=True)
        ]
        pairs = np.unique(np.concatenate([key.ravel() for key in keys]))
        slots = self._build_fronts(*np.divmod(pairs, ndof + 1), ndof)
        self.members: dict[int, list[tuple[int, np.ndarray, np.ndarray]]] = defaultdict(list)
        for block, (leaf, key) in enumerate(zip(leaves, keys, strict=True)):
            rows = np.argsort(leaf, kind="stable")
            own, bounds = (
                slots[np.searchsorted(pairs, key[rows])],
                np.flatnonzero(np.diff(leaf[rows])),
            )
            for start, stop in itertools.pairwise([0, *(bounds + 1).tolist(), len(rows)]):
                self.members[int(leaf[rows[start]])].append(
                    (block, rows[start:stop], own[start:stop])
                )

    @property
    def operations(self) -> float:
        """About how many floating-point operations a real factorisation takes."""
        return float(sum(2 * front.eliminated * len(front.dofs) ** 2 for front in self.fronts))

    @property
    def entries(self) -> int:
        """About how many numbers the fronts hold at most: the factor, and the largest at work."""
        kept = sum(front.eliminated * len(front.dofs) for front in self.fronts)
        return kept + 3 * max(len(front.dofs) for front in self.fronts) ** 2

    def _split(self, elements: np.ndarray, leaf_of: np.ndarray, depth: int) -> int:
        """Add the subtree of `elements`, as (first front in it, children, depth) for each front."""
        first = len(self._tree)
        children: tuple[int, ...] = ()
        if len(elements) > 1 and self._loads[elements].sum() > _LEAF_DOFS[self._centres.shape[1]]:
            children = tuple(
                self._split(half, leaf_of, depth + 1) for half in self._halves(elements)
            )
        else:
            leaf_of[elements] = first
        self._tree.append((first, children, depth))
        return len(self._tree) - 1

    def _halves(self, elements: np.ndarray) -> list[np.ndarray]:
        """Of the nearly even cuts across an axis, the one through the fewest dofs."""
        count, best = len(elements), (np.inf, elements, 1)
        centres = self._centres[elements]
        if count <= 12:
            order = np.argsort(centres[:, np.ptp(centres, axis=0).argmax()], kind="stable")
            return [elements[order[: count // 2]], elements[order[count // 2 :]]]
        places = np.arange(count)
        for coordinate in centres.T:
            line = elements[np.argsort(coordinate, kind="stable")]
            self._rank[line] = places
            across, loads = self._rank[self._neighbours[line]], self._loads[line]
            rows, columns = np.nonzero(across > places[:, None])
            cut = np.bincount(rows, loads[rows], count)
            cut = np.cumsum(cut - np.bincount(across[rows, columns], loads[rows], count))[:-1]
            share = np.cumsum(loads)[:-1] / loads.sum()
            cost = (cut + 1) / np.maximum(share * (1 - share), 1e-9) ** 2
            if cost.min() < best[0]:
                best = cost.min(), line, int(cost.argmin()) + 1
        self._rank[elements] = -1
        return [best[1][: best[2]], best[1][best[2] :]]

    def _build_fronts(self, leaves: np.ndarray, dofs: np.ndarray, ndof: int) -> np.ndarray:
        """Make the fronts from sorted (leaf, dof) pairs; return the slot of each pair."""
        lowest, highest = np.full(ndof + 1, len(self._tree)), np.zeros(ndof + 1, int)
        np.minimum.at(lowest, dofs, leaves)
        np.maximum.at(highest, dofs, leaves)
        bounds = np.searchsorted(leaves, np.arange(len(self._tree) + 1))
        slots, slot_of = np.empty(len(dofs), int), np.empty(ndof + 1, int)
        self.fronts: list[Front] = []
        for place, (first, children, depth) in enumerate(self._tree):
            own = slice(bounds[place], bounds[place + 1])
            passed = [self.fronts[c].dofs[self.fronts[c].eliminated :] for c in children]
            present = np.unique(np.concatenate(passed)) if children else dofs[own]
            present = present[present < ndof]
            inner = (lowest[present] >= first) & (highest[present] <= place)
            present = np.concatenate([present[inner], present[~inner]])
            slot_of[present], slot_of[ndof] = np.arange(len(present)), len(present)
            slots[own] = slot_of[dofs[own]]
            where = tuple(slot_of[rest] for rest in passed)
            self.fronts.append(Front(present, int(inner.sum()), children, where, depth))
        return slots
