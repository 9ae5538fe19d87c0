"""States and files for the tests of storage."""

import dataclasses
import io
import json
import subprocess
import sys
import zipfile

import numpy as np
from ngsolve import x, y

import ngs_gpe as gpe

SQUARE = gpe.box((-6, 6), (-6, 6))
ASKED = {"problem": None, "beta": 1.5, "omega": 0.25, "tol": 1e-3, "method": "fast", "refine": "hp"}


def trap(beta=20, omega=0, domain=SQUARE):
    return gpe.Problem(domain, (x * x + y * y) / 2, beta, omega)


def rough_state(domain, top, seed=0):
    """A random complex function of size one, on a locally refined mesh of mixed orders."""
    random, space = np.random.default_rng(seed), gpe.HpSpace(domain, 1)
    for _ in range(1 if space.dim == 3 else 2):
        marked = np.arange(len(space.orders)) < 2
        space, _ = gpe.refine(space, np.zeros(space.ndof), h=marked)
    count = len(space.orders)
    space = gpe.HpSpace(space.triangulation, random.integers(2, top + 1, count))
    u = random.normal(size=(space.ndof, 2)) @ [1, 1j]
    decays = np.where(np.arange(count) % 2, np.nan, 1e-3)
    return gpe.State(
        **ASKED,
        seed=seed,
        space=space,
        coefficients=u / np.abs(space.modes(u)).max(),
        energy=1 / 3,
        energy_parts=gpe.EnergyParts(0.1, 0.2, 0.3, -0.4),
        error_parts=gpe.ErrorParts(np.inf, 1e-300),
        stop_reason=gpe.StopReason.MAX_DOFS,
        history=(gpe.Level(0, space.ndof, 1 / 3, np.inf, count, top, 7, 0.5),),
        refinement=gpe.Refinement(decays, 2 * decays, decays > 0, np.arange(count) % 3),
        minima=(gpe.Minimum(1 / 3, 2, 1e-4, 1.25),),
    )


def points_inside(state, count=300):
    grid, random = state.space.triangulation, np.random.default_rng(1)
    barycentric = random.dirichlet(np.ones(state.dim + 1), (count, 1))
    return grid.positions(random.integers(len(grid), size=count), barycentric)[..., 0].T


def untimed(history):
    return [dataclasses.replace(level, seconds=0) for level in history]


def rewrite(path, change, compression=zipfile.ZIP_STORED):
    """Let `change(header, arrays)` alter a file. An array may become raw bytes."""
    with np.load(path) as file:
        header = json.loads(file["ngs_gpe.json"])
        arrays = {name: file[name] for name in file.files[1:]}
    change(header, arrays)
    with zipfile.ZipFile(path, "w", compression) as file:
        file.writestr("ngs_gpe.json", json.dumps(header))
        for name, array in arrays.items():
            if not isinstance(array, bytes):
                np.save(stream := io.BytesIO(), array)
                array = stream.getvalue()
            file.writestr(f"{name}.npy", array)


def run_python(code, *arguments, **settings):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=240, **settings)
    assert done.returncode == 0, done.stderr
    return done.stdout
