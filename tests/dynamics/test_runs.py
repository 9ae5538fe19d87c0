"""How a run is asked for, stopped, kept and shown."""

import pickle
import signal

import matplotlib.pyplot as plt
import ngsolve as ng
import numpy as np
import pytest
from moving import assert_within, bell, coherent, cube, distance, trap, trapped
from PIL import Image

import ngs_gpe as gpe
from ngs_gpe.clock import Clock
from ngs_gpe.energy.exact import exact_energy
from ngs_gpe.fem.tensor.axis import Axis

LINE = gpe.Problem(cube(9, 1), trap)
TIMES = [0, 0.5, 1, 1.5]
GAS = gpe.Condensate(mass_u=87, scattering_length_bohr=100, atoms=1e4, trap_hz=(50, 50, 900))


def swing(**named):
    return gpe.evolve(coherent(0), TIMES, LINE, **{"tol": 1e-5} | named)


def stop_at(time, error=StopIteration):
    def callback(snapshot):
        if snapshot.time >= time:
            raise error

    return callback


@pytest.fixture(scope="module")
def run():
    return swing()


@pytest.fixture(scope="module")
def planar():
    return gpe.evolve(
        lambda x, y: bell(x - 1, y), [0, 1, 2], gpe.Problem(cube(8, 2), trap, 5), tol=1e-3
    )


def test_a_run_is_a_sequence_with_a_table(run):
    table = run.table()
    assert [own.time for own in run] == run.times.tolist() == table["time"].tolist() == TIMES
    assert run[1:3] == [run[1], run[2]]
    assert table["centre_x"] == pytest.approx(np.cos(TIMES), abs=1e-5)
    assert table["width_x"] == pytest.approx(np.sqrt(0.5), abs=1e-5)
    assert table["energy"] == pytest.approx(1, abs=1e-6)
    assert run.error_estimate == run[-1].error_estimate == table["error_estimate"][-1]


def test_summaries_speak_of_time(run):
    assert "4, from t = 0 to 1.5" in repr(run)
    assert "Snapshot in 1D" in repr(run[-1])
    assert "in L²" in run[-1]._repr_html_()
    assert "level" not in repr(run[-1])
    with pytest.raises(ValueError, match="not stationary"):
        run[-1].stability()
    with pytest.raises(ValueError, match="not stationary"):
        run[-1].excitations()


def test_a_run_pickles_and_goes_on_from_a_snapshot(run):
    (later,) = gpe.evolve(pickle.loads(pickle.dumps(run))[-1], 1, tol=1e-5)
    assert distance(later, coherent(2.5), 9) < 1e-5
    assert gpe.ground_state(LINE, initial=later).energy == pytest.approx(0.5)


def test_the_callback_sees_each_snapshot_and_the_bar_shows(capsys):
    seen = []
    assert list(swing(callback=seen.append, progress=True)) == seen
    assert "|" not in capsys.readouterr().out
    swing()
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("how", ["callback", "ctrl-c"])
def test_an_interrupted_run_keeps_its_snapshots(how):
    def drive(t, x):
        if t > 0.7:
            signal.raise_signal(signal.SIGINT)
        return 0

    with pytest.warns(gpe.ConvergenceWarning, match="ends at t = 0.5"):
        run = swing(callback=stop_at(0.5)) if how == "callback" else swing(drive=drive)
    assert (len(run), run.converged, run.stop_reason) == (2, False, gpe.StopReason.INTERRUPTED)
    assert_within(run[-1], coherent(0.5), 9)


def test_a_run_that_fails_keeps_its_snapshots():
    with pytest.raises(ValueError, match=r"at t = 0\.7.*drive is NaN") as caught:
        swing(drive=lambda t, x: 0 * x * np.sqrt(0.7 - t))
    assert caught.value.evolution.times.tolist() == [0, 0.5]
    assert not caught.value.evolution.converged


def test_limits_are_named():
    with pytest.warns(gpe.ConvergenceWarning, match="max_seconds"):
        assert swing(max_seconds=1e-9).stop_reason is gpe.StopReason.MAX_SECONDS
    with pytest.warns(gpe.ConvergenceWarning, match="max_dofs"):
        run = swing(max_dofs=24)
    assert run.stop_reason is gpe.StopReason.MAX_DOFS
    assert distance(run[-1], coherent(run[-1].time), 9) < run.error_estimate
    with pytest.warns(gpe.ConvergenceWarning, match="round-off"):
        assert not gpe.evolve(bell, 0.01, LINE, tol=1e-17).converged


def test_a_rough_start_is_named_and_not_refined_without_end(tmp_path):
    state = gpe.ground_state(problem := gpe.Problem(cube(8, 2), trap, 50), 1e-4)
    state.save(tmp_path / "state.gpe")
    with pytest.warns(gpe.ConvergenceWarning, match="rougher than the tolerance"):
        run = gpe.evolve(gpe.load(tmp_path / "state.gpe"), 0.2, problem, tol=1e-9)
    assert run.stop_reason is gpe.StopReason.ROUGH_START
    assert run[-1].ndof < 60_000
    assert run[-1].energy == pytest.approx(state.energy, abs=1e-3)


@pytest.mark.parametrize("damping", [0, 0.1])
def test_a_step_is_broken_off_when_the_time_is_up(damping, monkeypatch):
    late = []

    def drive(t, x):
        if t > 0.7:
            late.append(t)
        return 0

    monkeypatch.setattr(Clock, "elapsed", property(lambda clock: 100.0 * bool(late)))
    with pytest.warns(gpe.ConvergenceWarning, match="max_seconds"):
        run = swing(drive=drive, damping=damping, max_seconds=3)
    assert run.times.tolist() == [0, 0.5]
    assert len(set(late)) <= 2


def test_a_line_is_measured_without_dense_matrices(monkeypatch):
    terms, coupling = [gpe.PowerLaw(3, 2.5)], [[0.2, 1 + 0.5j], [1 - 0.5j, 0]]
    starts = [coherent(0.5), bell]
    for problem, start in [
        (LINE.replace(beta=5, interactions=terms), starts[0]),
        (gpe.Mixture(cube(9, 1), trap, [[5, 1], [1, 3]], coupling=coupling), starts),
        (
            gpe.Mixture(cube(9, 1), trap, [[5, 1], [1, 3]], fractions=[0.3, 0.7], masses=[1, 2]),
            starts,
        ),
    ]:
        with monkeypatch.context() as patch:
            patch.delattr(Axis, "exact")
            (last,) = gpe.evolve(start, 0.1, problem, tol=1e-3)
        exact = exact_energy(problem.model, last.space, np.atleast_2d(last.coefficients))
        assert last.energy == pytest.approx(exact.energy, abs=1e-10)
        assert last.energy_parts._asdict() == pytest.approx(exact.parts._asdict(), abs=1e-10)
        assert last.chemical_potentials == pytest.approx(exact.chemical_potentials, abs=1e-10)


def test_snapshots_stay_in_a_folder(run, tmp_path):
    kept = swing(folder=tmp_path / "run")
    assert len(list((tmp_path / "run").iterdir())) == 4
    assert (kept.table() == run.table()).all()
    assert kept[2].problem is LINE
    assert gpe.load(tmp_path / "run" / "snapshot-00002.gpe").time == 1
    with pytest.raises(FileExistsError, match="another run"):
        swing(folder=tmp_path / "run")


def test_a_checkpoint_resumes(tmp_path):
    path, seen = tmp_path / "run.gpe", []
    with pytest.warns(gpe.ConvergenceWarning):
        swing(checkpoint=path, callback=stop_at(0.5, KeyboardInterrupt))
    resumed = swing(checkpoint=path, callback=seen.append)
    assert [own.time for own in seen] == [1, 1.5]
    assert len(resumed) == 4
    assert_within(resumed[-1], coherent(1.5), 9)
    assert swing(checkpoint=path, callback=seen.append).converged
    assert len(seen) == 2


def test_a_checkpoint_of_another_run_is_refused(run, tmp_path):
    path = tmp_path / "run.gpe"
    swing(checkpoint=path)
    before = path.read_bytes()
    for name, change in {
        "start": {"state": coherent(0.1)},
        "times": {"times": [0, 0.5, 1, 2]},
        "potential": {"problem": LINE.replace(potential=lambda x: 0.51 * x * x)},
        "interaction": {"problem": LINE.replace(interactions=[gpe.PowerLaw(1, 3)])},
        "domain": {"problem": LINE.replace(domain=cube(10, 1))},
        "drive": {"drive": lambda t, x: t * x},
        "damping": {"damping": 0.1},
    }.items():
        call = {"state": coherent(0), "times": TIMES, "problem": LINE, "tol": 1e-5} | change
        with pytest.raises(ValueError, match=f"{name} differs"):
            gpe.evolve(**call, checkpoint=path)
    assert path.read_bytes() == before
    run[0].save(path)
    with pytest.raises(ValueError, match="not a checkpoint of evolve"):
        swing(checkpoint=path)


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"times": [0, np.nan]}, ValueError, "finite"),
        ({"times": [1, 1]}, ValueError, "must rise"),
        ({"times": [-1, 1]}, ValueError, "starts at t = 0"),
        ({"times": []}, ValueError, "one time or a list"),
        ({"times": "1"}, TypeError, "real numbers"),
        ({"problem": None}, TypeError, "pass a `problem`"),
        ({"state": 0}, ValueError, "zero throughout"),
        ({"state": lambda x: np.nan * x}, ValueError, "start is NaN"),
        ({"drive": 3}, TypeError, r"function of \(t, x\)"),
        ({"drive": ng.x}, TypeError, r"function of \(t, x\)"),
        ({"drive": lambda x: x}, TypeError, "drive"),
        ({"drive": lambda t, x: 1j * x}, ValueError, "must be real"),
        ({"drive": [trap, trap]}, ValueError, "2 drives"),
        ({"damping": -1}, ValueError, "negative"),
        ({"tol": 0}, ValueError, "positive"),
        ({"max_dofs": 3}, ValueError, "at least"),
        ({"callback": 1}, TypeError, "callable"),
    ],
)
def test_bad_input_is_named(change, error, words):
    with pytest.raises(error, match=words):
        gpe.evolve(**{"state": bell, "times": 1, "problem": LINE} | change)


def test_a_state_of_another_kind_is_named(run, tmp_path):
    with pytest.raises(ValueError, match="is 1D, but the problem is 2D"):
        gpe.evolve(run[0], 1, gpe.Problem(cube(9, 2)))
    with pytest.raises(ValueError, match="1 component, but the problem has 2"):
        gpe.evolve(run[0], 1, gpe.Mixture(cube(9, 1), trap, np.eye(2), fractions=[0.5, 0.5]))
    with pytest.raises(ValueError, match="outside the domain"):
        gpe.evolve(run[0], 1, gpe.Problem(cube(1, 1)))
    run[0].save(tmp_path / "first.gpe")
    with pytest.raises(ValueError, match="has no problem"):
        gpe.release(gpe.load(tmp_path / "first.gpe"), 1)
    with pytest.raises(ValueError, match="finite"):
        gpe.release(trapped(1, 20), np.inf)


def test_milliseconds_go_both_ways():
    assert GAS.milliseconds(2 * np.pi) == pytest.approx(20)
    assert GAS.from_milliseconds(np.array([5, 20])) == pytest.approx([np.pi / 2, 2 * np.pi])


def test_the_plot_shows_the_table(planar):
    plt.switch_backend("agg")
    figure = planar.plot(units=GAS)
    times, centres = figure.axes[1].lines[0].get_data()
    assert times == pytest.approx(GAS.milliseconds(planar.times))
    assert centres == pytest.approx(GAS.micrometres(np.cos(planar.times)), abs=1e-3)
    plt.close(figure)


def test_the_replay_and_the_animation_have_each_time(planar, tmp_path):
    page = planar.replay(filename=tmp_path / "run.html").read_text(encoding="utf-8")
    assert all(f"t = {time}" in page for time in range(3))
    assert "<label hidden>time " in page
    with Image.open(planar.animate(tmp_path / "run.gif", fps=5)) as image:
        assert (image.n_frames, image.info["duration"]) == (3, 200)
    with pytest.raises(ValueError, match=r"\.gif"):
        planar.animate(tmp_path / "run.mp4")


def test_a_jump_in_the_start_is_named_and_not_refined_without_end():
    with pytest.warns(gpe.ConvergenceWarning, match="rougher than the tolerance"):
        (last,) = gpe.evolve(lambda x: 1.0 * (abs(x) < 1), 0.01, gpe.Problem(cube(3, 1)))
    assert last.ndof < 1000
