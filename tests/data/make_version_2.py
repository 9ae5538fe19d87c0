"""Made the samples of format version 2. They must stay as they are, so do not run it again."""

import json
from pathlib import Path

import numpy as np
from ngsolve import x, y, z

import ngs_gpe as gpe

HERE, BOWL = Path(__file__).parent, (x * x + y * y + z * z) / 2
TENSOR, SIMPLEX = gpe.Options(cells="tensor", order=6), gpe.Options(cells="simplex", order=3)
PIPE = gpe.box((-4, 4), (-4, 4), (0, 2), periodic=(False, False, True))
PAIR = {"beta": [[9, 3], [3, 6]], "fractions": [0.4, 0.6], "masses": [1, 2]}
CASES = {
    "square": (gpe.Problem(gpe.box((-5, 5), (-4, 5)), BOWL, 20, 0.75), TENSOR),
    "pipe": (gpe.Problem(PIPE, (x * x + y * y) / 2, 5, 0, [gpe.PowerLaw(2, 3)]), TENSOR),
    "mixture": (gpe.Mixture(gpe.box((-3, 3), (-3, 4)), BOWL, **PAIR), SIMPLEX),
}

records = {}
for name, (problem, options) in CASES.items():
    state = gpe.ground_state(problem, 1e-3, options=options)
    state.save(HERE / f"version-2-{name}.gpe")
    points = np.random.default_rng(0).uniform(-2, 2, (6, state.dim)).round(2)
    keys = ["cells", "ndof", "energy", "omega", "converged", "chemical_potentials", "fractions"]
    records[name] = {key: getattr(state, key) for key in keys} | {
        "beta": np.asarray(state.beta).tolist(),
        "parts": state.energy_parts._asdict(),
        "points": points.tolist(),
        "real": state(points).real.tolist(),
        "imag": state(points).imag.tolist(),
    }
(HERE / "version-2.json").write_text(json.dumps(records) + "\n", encoding="utf-8")
