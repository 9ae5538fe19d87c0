"""What `State.excitations` takes and returns, and its pictures."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from PIL import Image

import ngs_gpe as gpe
from ngs_gpe.analysis.excitations.eigensolver import Davidson

LINE = gpe.Problem(gpe.box((-10, 10)), lambda x: x * x / 2, 30)
X, STEP = np.linspace(-9, 9, 1801, retstep=True)


@pytest.fixture(scope="module")
def state():
    return gpe.ground_state(LINE, 1e-4)


@pytest.fixture(scope="module")
def line(state):
    return state.excitations(3, 1e-8)


@pytest.fixture(scope="module")
def vortex():
    problem = gpe.Problem(gpe.box((-6, 6), (-6, 6)), lambda x, y: (x * x + y * y) / 2, 20)
    with pytest.warns(gpe.SaddleWarning):
        state = gpe.ground_state(
            problem,
            1e-6,
            initial=lambda x, y: (x + 1j * y) ** 2 * np.exp(-(x * x + y * y) / 4),
            options=gpe.Options(cells="tensor"),
        )
    return state.excitations(11, 1e-3)


@pytest.fixture(autouse=True)
def figures():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def test_the_amplitudes_solve_the_usual_equations(line):
    psi, mu = line.state(X), line.state.chemical_potential
    for mode in line:
        u, v = mode.u(X), mode.v(X)
        assert (abs(u) ** 2 - abs(v) ** 2).sum() * STEP == pytest.approx(1, abs=1e-7)
        for own, other, sign in ((u, v, 1), (v, u, -1)):
            local = (X**2 / 2 + 60 * abs(psi) ** 2 - mu - sign * mode.frequency) * own
            local += 30 * psi**2 * other
            assert np.abs(local[1:-1] - np.diff(own, 2) / STEP**2 / 2).max() < 2e-3


def test_a_kick_has_the_size_and_the_energy_of_its_quanta(line):
    mode, size = line[1], 1e-3
    quanta = size**2 / ((abs(mode.u(X)) ** 2 + abs(mode.v(X)) ** 2).sum() * STEP)
    for phase in (1, 1j):
        kicked = mode.kicked(size * phase)
        gained = kicked.energy - line.state.energy
        assert gained == pytest.approx(quanta * mode.frequency.real, rel=0.01)
    again = gpe.ground_state(LINE, initial=mode.kicked(0.1))
    assert again.energy == pytest.approx(line.state.energy, rel=1e-8)


def test_a_mode_winds_by_its_angular_momentum(vortex):
    angles = np.linspace(0, 2 * np.pi, 9)
    ring = 1.3 * np.column_stack([np.cos(angles), np.sin(angles)])
    for mode in vortex:
        m = round(mode.angular_momentum)
        for values, winding in ((mode.u(ring), m + 2), (mode.v(ring), m - 2)):
            assert values == pytest.approx(values[0] * np.exp(1j * winding * angles), abs=2e-3)


def test_a_loaded_state_needs_its_problem(state, line, tmp_path):
    state.save(tmp_path / "state.gpe")
    loaded = gpe.load(tmp_path / "state.gpe")
    with pytest.raises(ValueError, match="problem=problem"):
        loaded.excitations()
    with pytest.raises(ValueError, match="does not belong"):
        loaded.excitations(problem=LINE.replace(beta=40))
    assert loaded.excitations(3, problem=LINE).frequencies == pytest.approx(line.frequencies, 1e-6)


def test_results_can_be_kept(line, tmp_path):
    copy = pickle.loads(pickle.dumps(line))
    assert copy[1].u(X) == pytest.approx(line[1].u(X))
    line[0].kicked().save(tmp_path / "kicked.gpe")
    assert gpe.load(tmp_path / "kicked.gpe")(X) == pytest.approx(line[0].kicked()(X))


@pytest.mark.parametrize(
    "bad",
    [
        {"count": 0},
        {"count": 2.5},
        {"tol": 0},
        {"tol": np.nan},
        {"max_dofs": 0},
        {"max_seconds": -1},
        {"progress": "yes"},
        {"problem": 3},
        {"max_dofs": 50, "count": 100},
    ],
)
def test_bad_arguments_are_named(state, bad):
    with pytest.raises((TypeError, ValueError), match=next(iter(bad))):
        state.excitations(**bad)


@pytest.mark.parametrize(
    ("limit", "reason"),
    [
        ({"max_dofs": 125, "tol": 1e-10}, "MAX_DOFS"),
        ({"max_seconds": 1e-6}, "MAX_SECONDS"),
        ({"tol": 1e-16}, "ROUND_OFF"),
    ],
)
def test_a_missed_tolerance_gives_its_reason(state, limit, reason):
    with pytest.warns(gpe.ConvergenceWarning, match="was not met") as caught:
        found = state.excitations(2, **limit)
    assert caught[0].filename == __file__
    assert not found.converged and found.stop_reason is gpe.StopReason[reason]
    assert abs(found.frequencies[0] - 1) <= found.error_estimates[0]
    assert "converged  no" in repr(found)


def test_ctrl_c_returns_the_last_level(state, monkeypatch):
    solve, calls = Davidson.solve, []

    def interrupted(*arguments):
        calls.append(None)
        if len(calls) > 1:
            raise KeyboardInterrupt
        return solve(*arguments)

    monkeypatch.setattr(Davidson, "solve", interrupted)
    with pytest.warns(gpe.ConvergenceWarning, match="interrupted"):
        found = state.excitations(2)
    assert abs(found.frequencies[0] - 1) <= found.error_estimates[0] < 0.1
    with pytest.raises(KeyboardInterrupt):
        state.excitations(2)


def test_progress_is_shown_on_request(state, capsys):
    state.excitations(1, 1e-3, progress=True)
    assert "level 1" in capsys.readouterr().err


def test_the_summary_and_the_plot_tell_the_kinds_apart(vortex):
    for text in (repr(vortex), vortex._repr_html_()):
        assert "m = -1, anomalous" in text and "m = 2, unstable" in text
    points = {dots.get_label(): dots.get_offsets().data for dots in vortex.plot().collections}
    assert points["unstable"] == pytest.approx(np.array([[2, 2.0427]]), abs=2e-3)
    assert (points["anomalous"][:, 1] < 0).all() and (points["normal"][:, 1] > 0).all()
    assert sum(map(len, points.values())) == 11


def test_the_spectrum_in_hertz(line):
    gas = gpe.Condensate(mass_u=87, scattering_length_bohr=100, atoms=10, trap_hz=(40, 50, 60))
    axes = line.plot(units=gas)
    assert axes.collections[0].get_offsets()[0, 1] == pytest.approx(40, rel=1e-4)
    assert "Hz" in axes.get_ylabel()


def test_the_picture_of_the_kohn_mode_is_the_slope_of_the_density(line):
    x, change = line[0].plot().lines[0].get_data()
    slope = np.gradient(abs(line.state(x)) ** 2, x)
    assert abs(np.corrcoef(change, slope)[0, 1]) > 0.9999


def test_a_3d_mode_is_cut_where_it_shows():
    problem = gpe.Problem(gpe.box((0, 1), (0, 1), (0, 2)))
    mode = gpe.ground_state(problem, 1e-3).excitations(1, 1e-2)[0]
    assert mode.plot().get_ylabel() == "z"
    assert mode.plot(plane=("z", 0.5)).get_title().endswith("z = 0.5")
    with pytest.raises(ValueError, match="misses"):
        mode.plot(plane=("z", 3))


def test_an_animation_is_a_gif_that_moves(vortex, line, tmp_path):
    for mode in (vortex[10], line[0]):
        with Image.open(mode.animate(tmp_path / "mode.gif", frames=4)) as gif:
            assert (gif.format, gif.n_frames) == ("GIF", 4)
    with pytest.raises(ValueError, match=r"\.gif"):
        line[0].animate(tmp_path / "mode.png")


def test_a_notebook_shows_the_animation_inline(line, monkeypatch, tmp_path):
    shown = []
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr("ngs_gpe.views.modes.in_notebook", lambda: True)
    monkeypatch.setattr("IPython.display.display", shown.append)
    assert line[0].animate(frames=2) is None
    assert shown[0].data.startswith(b"GIF8") and not list(tmp_path.iterdir())
