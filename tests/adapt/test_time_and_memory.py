"""`max_seconds` on a clock that only chosen steps move, and memory that is said to be short."""

import os
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from cases import SPECTRAL, TRAP, confirm, square
from threadpoolctl import threadpool_limits

import ngs_gpe as gpe
from ngs_gpe import clock
from ngs_gpe.adapt.guard import Guard
from ngs_gpe.adapt.simplex import adaptation, surplus, trials
from ngs_gpe.adapt.stopping import Stopping
from ngs_gpe.adapt.tensor.adaptation import TensorAdaptation
from ngs_gpe.driver import checked_task
from ngs_gpe.fem.simplex import jumps
from ngs_gpe.fem.tensor.collocation import Collocation
from ngs_gpe.linalg import cholesky
from ngs_gpe.linalg.dissection import Dissection
from ngs_gpe.parallel import memory
from ngs_gpe.search.cells import choose_start

HARMONIC, EXACT = gpe.examples.get("harmonic"), SPECTRAL["harmonic"]
LIMIT = 100
ALLOWED = 1.3 * LIMIT + 3
KINDS = {
    "simplex": {"options": gpe.Options(cells="simplex")},
    "tensor": {"options": gpe.Options(cells="tensor", order=6)},
    "paper": {"method": "paper"},
}


class FakeTime:
    def __init__(self, monkeypatch):
        self.now, self._patch = 0.0, monkeypatch
        monkeypatch.setattr(clock, "time", SimpleNamespace(perf_counter=lambda: self.now))

    def charge(self, owner, name, seconds):
        function = getattr(owner, name)

        def slow(*arguments, **named):
            self.now += seconds
            return function(*arguments, **named)

        self._patch.setattr(owner, name, slow)


@pytest.fixture
def fake(monkeypatch):
    return FakeTime(monkeypatch)


def stopped(reason, problem=HARMONIC, tol=1e-11, **settings):
    with pytest.warns(gpe.ConvergenceWarning):
        state = gpe.ground_state(problem, tol, **settings)
    assert state.stop_reason is reason
    assert [level.level for level in state.history] == list(range(len(state.levels)))
    assert not state.refinement.split.any() and not state.refinement.raised.any()
    if problem is HARMONIC:
        confirm(state)
        assert 0 < state.energy - EXACT < state.error_estimate * (3 if "method" in settings else 1)
    return state


def late(**settings):
    return stopped(gpe.StopReason.MAX_SECONDS, max_seconds=LIMIT, **settings)


@pytest.mark.parametrize(
    ("kind", "owner", "name"),
    [
        ("simplex", cholesky, "_eliminate"),
        ("simplex", surplus, "_condense"),
        ("paper", cholesky, "_eliminate"),
        ("paper", trials.PatchTrials, "_patches"),
        ("tensor", Collocation, "sample"),
    ],
)
def test_a_step_that_turns_out_long_is_broken_off(fake, kind, owner, name):
    energies = []

    def slow_down(state):
        if not energies:
            fake.now = LIMIT - 1
            fake.charge(owner, name, 20)
        energies.append(state.energy)

    # Each further thread would finish its own step.
    with threadpool_limits(1):
        state = late(callback=slow_down, **KINDS[kind])
    assert LIMIT < fake.now <= ALLOWED
    assert len(energies) == 2 and state.energy == min(energies)
    if name in ("_condense", "_patches"):  # The second level had been minimised on by then.
        assert len(state.history) == 2 and energies[1] < energies[0]


@pytest.mark.parametrize("kind", ["simplex", "paper"])
def test_a_first_level_that_is_broken_off_gives_the_guess(fake, kind, monkeypatch, tmp_path):
    prepare = adaptation.SimplexAdaptation.evaluate

    def prepare_and_slow_down(*arguments):
        fake.charge(cholesky, "_eliminate", LIMIT + 20)
        return prepare(*arguments)

    monkeypatch.setattr(adaptation.SimplexAdaptation, "evaluate", prepare_and_slow_down)
    with threadpool_limits(1):
        state = late(checkpoint=tmp_path / "late.gpe", **KINDS[kind])
    assert fake.now <= ALLOWED and len(state.history) == 1
    assert gpe.load(tmp_path / "late.gpe").energy == state.energy
    assert "max_seconds" in str(state)


def test_a_slow_potential_is_not_subdivided_to_the_end(fake):
    def well(x, y):
        return np.where(x * x + y * y < 1, 0.0, 50.0)

    problem = gpe.Problem(square(2), well, 0)
    fake.charge(jumps, "_crossings", 5)
    state = late(problem=problem, tol=1e-9)
    # The probes are made once more for the state's own energy.
    assert LIMIT < fake.now < 2 * ALLOWED and np.isfinite(state.error_estimate)


@pytest.mark.parametrize("kind", KINDS)
def test_no_level_is_begun_that_would_end_too_late(fake, kind):
    owner = {"simplex": adaptation.SimplexAdaptation, "tensor": TensorAdaptation}.get(kind)
    fake.charge(*((owner, "estimate") if owner else (trials.PatchTrials, "h")), 0.7 * LIMIT)
    assert len(late(**KINDS[kind]).history) == 1 and fake.now < LIMIT


@pytest.mark.parametrize("cells", ["simplex", "tensor"])
def test_the_first_space_suits_the_means(monkeypatch, cells):
    problem = gpe.Problem(gpe.box(*[(-6, 6)] * 3), TRAP, 500, 0.2)
    options = gpe.Options(cells=cells, order=8 if cells == "simplex" else 24)

    def first_dofs(seconds):
        task = checked_task(problem, 1e-8, "hp", None, seconds, options, None)
        return choose_start(task, False, cells).space().ndof

    full = first_dofs(None)
    assert first_dofs(0.1) < full
    monkeypatch.setattr(memory, "free_bytes", lambda: 300e6)
    assert first_dofs(None) < full


@pytest.mark.parametrize("kind", KINDS)
def test_no_level_is_begun_that_would_not_fit(monkeypatch, kind):
    exceeded = Stopping.exceeded

    def take_the_memory(*arguments):
        monkeypatch.setattr(memory, "_SMALL_BYTES", 0)
        monkeypatch.setattr(memory, "free_bytes", lambda: 1e4)
        return exceeded(*arguments)

    monkeypatch.setattr(Stopping, "exceeded", take_the_memory)
    monkeypatch.delattr(Guard, "_rescued")  # The prediction alone must do.
    state = stopped(gpe.StopReason.MEMORY, **KINDS[kind])
    assert len(state.history) == 1 and state.history[0].steps


@pytest.mark.parametrize("kind", KINDS)
def test_a_first_level_that_would_not_fit_gives_the_guess(monkeypatch, kind):
    owner = TensorAdaptation if kind == "tensor" else adaptation.SimplexAdaptation
    monkeypatch.setattr(owner, "bytes", lambda *arguments: 1e18)
    state = stopped(gpe.StopReason.MEMORY, **KINDS[kind])
    assert len(state.history) == 1 and not state.history[0].steps


def test_a_factor_that_would_not_fit_ends_the_solve(monkeypatch):
    def enlarge_factors(state):
        monkeypatch.setattr(Dissection, "entries", 10**18)

    assert len(stopped(gpe.StopReason.MEMORY, callback=enlarge_factors).history) == 1


LIMITED = """
import resource, warnings, psutil, ngs_gpe as gpe
from ngs_gpe.adapt import guard
problem = gpe.Problem(gpe.box(*[(-9, 9)] * 3), lambda *r: sum(t * t for t in r) / 2, 5000)
room = psutil.Process().memory_info().vms + 500_000_000
resource.setrlimit(resource.RLIMIT_AS, (room, room))
guard.Guard._rescued = None  # The prediction alone must do.
warnings.simplefilter("ignore")
state = gpe.ground_state(problem, 1e-13, options=gpe.Options(cells="%s"))
assert state.stop_reason is gpe.StopReason.MEMORY and state.error_estimate < 0.1, state
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
@pytest.mark.parametrize("cells", ["simplex", "tensor"])
def test_under_a_limit_of_the_address_space(cells):
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    subprocess.run([sys.executable, "-c", LIMITED % cells], check=True, env=environment)
