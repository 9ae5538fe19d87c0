"""Files, checkpoints and pickles of mixtures, further terms and periodic boxes."""

import itertools
import pickle

import numpy as np
import pytest
from mixture_cases import COUPLING, Saturating, harmonic, pair, single

import ngs_gpe as gpe
from ngs_gpe.storage.archive import Archive
from ngs_gpe.storage.fingerprint import Fingerprint

CIRCLE = gpe.box((-7, 7), periodic=True)
KINDS = {
    "fixed": (pair(masses=[1, 2]), "simplex", ()),
    "tensor": (pair(2), "tensor", ()),
    "disc": (pair(domain=gpe.disc(4)), "simplex", ()),
    "coupled": (pair(coupling=[[0, 0.5j], [-0.5j, 0.2]]), "simplex", ("coupling",)),
    "one row": (pair(beta=[[5]], fractions=[1]), "auto", ()),
    "terms": (single(gpe.PowerLaw(3, 3), Saturating(4)), "auto", ("power_law", "saturating")),
    "periodic": (single().replace(domain=CIRCLE, potential=np.cos), "auto", ()),
    "dipoles": (single(gpe.Dipolar(5, (1, 0, 1)), dim=3), "auto", ("dipolar",)),
}


def stop(state):
    raise StopIteration


def bell(x):
    return np.exp(-x * x / 4)


def wide(x):
    return np.exp(-x * x / 9)


def assert_same(copy, state):
    points = np.random.default_rng(0).uniform(-2, 2, (5, state.dim))
    np.testing.assert_allclose(copy(points), state(points), rtol=1e-10)
    assert copy.energy_parts._asdict() == state.energy_parts._asdict()
    assert copy.chemical_potentials == state.chemical_potentials
    assert copy.fractions == pytest.approx(state.fractions, rel=1e-9)
    np.testing.assert_array_equal(copy.beta, state.beta)


@pytest.mark.parametrize("kind", KINDS)
def test_a_solve_resumes_and_its_state_comes_back_whole(kind, tmp_path):
    problem, cells, terms = KINDS[kind]
    settings = {"checkpoint": tmp_path / "run.gpe", "options": gpe.Options(cells=cells)}
    tol = 1e-4 if problem.dim == 3 else 1e-7
    first = gpe.ground_state(problem, 100 * tol, **settings)
    state = gpe.ground_state(problem, tol, **settings)
    assert state.converged
    assert state.history[0].energy == pytest.approx(first.history[0].energy, rel=100 * tol)
    assert state.energy == pytest.approx(first.energy, rel=100 * tol)
    assert gpe.ground_state(problem, tol, callback=stop, **settings).history == state.history
    assert state.energy_parts._fields[4:] == terms

    state.save(tmp_path / "state.gpe")
    loaded, sent = gpe.load(tmp_path / "state.gpe"), pickle.loads(pickle.dumps(state))
    assert_same(loaded, state)
    assert_same(sent, state)
    assert type(sent.problem) is type(problem)
    assert pickle.loads(pickle.dumps(state.energy_parts))._asdict() == state.energy_parts._asdict()
    assert loaded.stability(1, problem=problem).verdict == "minimum"

    state.components[-1].save(tmp_path / "part.gpe")
    assert_same(gpe.load(tmp_path / "part.gpe"), state.components[-1])
    assert_same(pickle.loads(pickle.dumps(state.components[0])), state.components[0])


@pytest.mark.parametrize(
    "problems",
    [
        [
            single(beta=20),
            pair(beta=[[20]], fractions=[1]),
            pair(),
            pair(beta=[[20, 11], [11, 15]]),
            pair(fractions=[0.4, 0.6]),
            pair(masses=[1, 2]),
            pair(potentials=[harmonic, lambda x: x * x]),
            pair(coupling=COUPLING),
            pair(coupling=[[0.25, 0.5 + 0.1j], [0.5 - 0.1j, -0.25]]),
        ],
        [
            single(),
            single().replace(domain=CIRCLE),
            single(gpe.PowerLaw(1, 3)),
            single(gpe.PowerLaw(1 + 1e-9, 3)),
            single(gpe.PowerLaw(1, 2.5)),
            single(Saturating(1)),
            single(Saturating(2)),
            single(Saturating(1), gpe.PowerLaw(1, 3)),
        ],
    ],
    ids=["mixtures", "terms"],
)
def test_each_problem_refuses_the_checkpoints_of_the_others(problems, tmp_path):
    paths = [tmp_path / f"{place}.gpe" for place in range(len(problems))]
    for problem, path in zip(problems, paths, strict=True):
        gpe.ground_state(problem, 1e-3, checkpoint=path)
    before = [path.read_bytes() for path in paths]
    for i, j in itertools.permutations(range(len(problems)), 2):
        with pytest.raises(ValueError, match="checkpoint of another problem"):
            gpe.ground_state(problems[i], 1e-3, checkpoint=paths[j])
    assert [path.read_bytes() for path in paths] == before


def test_terms_are_told_by_what_they_do():
    def difference(stored, asked):
        origin = {"origin": {"settings": Fingerprint(single(stored, dim=3), {}).settings}}
        return Fingerprint(single(asked, dim=3), {}).settings_difference(Archive(origin, {}))

    assert difference(Saturating(2), Saturating(2.0)) is None
    assert difference(gpe.Dipolar(2, (1, 1, 1)), gpe.Dipolar(2, (-3, -3, -3))) is None
    assert difference(gpe.Dipolar(2), gpe.Dipolar(3)) == "its interactions differ"
    assert difference(gpe.Dipolar(2), gpe.Dipolar(2, (0, 1e-3, 1))) == "its interactions differ"


@pytest.mark.parametrize("problem", [pair(), pair(coupling=COUPLING)], ids=["fixed", "coupled"])
def test_a_checkpoint_knows_the_guess_of_each_component(problem, tmp_path):
    other = gpe.ground_state(problem.replace(masses=[1, 3]), 1e-4)
    guesses = [None, bell, [bell, wide], [wide, bell], other, [other.components[0], wide]]
    energy = gpe.ground_state(problem, 1e-9).energy
    for place, guess in enumerate(guesses):
        path = tmp_path / f"{place}.gpe"
        gpe.ground_state(problem, 1e-3, initial=guess, checkpoint=path)
        for wrong in guesses[:place] + guesses[place + 1 :]:
            with pytest.raises(ValueError, match="initial guess"):
                gpe.ground_state(problem, initial=wrong, checkpoint=path)
        state = gpe.ground_state(problem, 1e-8, initial=guess, checkpoint=path)
        assert state.energy == pytest.approx(energy, rel=1e-8)
        assert gpe.ground_state(problem, initial=gpe.load(path), checkpoint=path).converged
    assert gpe.ground_state(problem, initial=[bell, bell], checkpoint=tmp_path / "1.gpe").converged


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"chemical_potentials": [1.0]}, "chemical potential for each"),
        ({"chemical_potentials": []}, "chemical potential for each"),
        ({"chemical_potentials": [1.0, "one"]}, "wrong type"),
        ({"beta": 3.0}, "beta is one number"),
        ({"beta": np.eye(3).tolist()}, "a row for each component"),
        ({"beta": [[1, 2], [2]]}, "no square matrix"),
        ({"beta": [[1, 2], [3, 1]]}, "not symmetric"),
        ({"components": 3}, "wrong shape"),
        ({"components": 0}, "no component"),
    ],
)
def test_a_damaged_mixture_is_refused(changes, words, tmp_path):
    gpe.ground_state(pair(), 1e-3).save(path := tmp_path / "state.gpe")
    (Archive.load(path) | Archive(changes, {})).save(path)
    with pytest.raises(ValueError, match=f"damaged.*{words}"):
        gpe.load(path)


def test_ideal_gases_have_the_curvatures_of_their_own_traps():
    traps = [harmonic, lambda x: 1.5**2 * x * x]
    ideal = pair(beta=np.zeros((2, 2)), potentials=traps, masses=[1, 2])
    state = gpe.ground_state(ideal, 1e-10)
    assert state.stability(4).eigenvalues == pytest.approx([1, 1, 1.5, 1.5], abs=1e-3)
    with pytest.raises(ValueError, match="ask the whole mixture"):
        state.components[0].stability()
    with pytest.raises(ValueError, match="does not belong"):
        state.stability(problem=pair())
    # The other dressed state lies higher by the Rabi frequency.
    coupled = gpe.ground_state(pair(beta=np.zeros((2, 2)), coupling=[[0, 0.2], [0.2, 0]]), 1e-10)
    assert coupled.stability(4).eigenvalues == pytest.approx([0.4, 0.4, 1, 1], abs=1e-3)


def test_a_mixed_state_of_immiscible_gases_is_a_saddle():
    problem = pair(beta=[[20, 40], [40, 20]], fractions=[0.5, 0.5])
    mixed = gpe.ground_state(problem.replace(beta=[[30, 30], [30, 30]]), 1e-9)
    assert mixed.stability(1, problem=problem).verdict == "saddle"
