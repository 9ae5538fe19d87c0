import gc
from pathlib import Path

import numpy as np
import psutil
import pytest
from stored_states import trap

import ngs_gpe as gpe

MEGABYTE = 2**20


def growth(work, rounds):
    """The bytes gained in each round, once caches have filled in the first third of them."""
    sizes = []
    for number in range(rounds):
        work(number)
        gc.collect()
        sizes.append(psutil.Process().memory_info().rss)
    return np.polyfit(np.arange(rounds // 3, rounds), sizes[rounds // 3 :], 1)[0]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["square", "disc", "search"])
def test_thirty_solves(kind, tmp_path):
    def solve(number):
        if kind == "square":
            problem, tol = trap(100 + number / 100), 1e-10
        elif kind == "disc":
            problem, tol = trap(50 + number / 100, domain=gpe.disc(4)), 1e-8
        else:
            problem, tol = trap(20 + number / 100, 0.75), 1e-6
        path, search = tmp_path / f"{number}.gpe", gpe.Search(effort=0.3)
        assert gpe.ground_state(problem, tol, checkpoint=path, search=search).u

    assert growth(solve, 30) < 0.15 * MEGABYTE


@pytest.mark.slow
def test_loading_a_curved_state_again_and_again():
    path = Path(__file__).parent / "data" / "version-1-ball.gpe"
    assert growth(lambda number: gpe.load(path).u, 90) < 0.02 * MEGABYTE
