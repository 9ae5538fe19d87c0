"""Make the samples in this folder.

Run it with commit a19a311 importable: `PYTHONPATH=<a checkout of a19a311> python make.py`.
The manual and the lessons are taken from that checkout. The samples stand for users' files, so
never make them again with later code.
"""

import dataclasses
import json
import pickle
import re
import shutil
import warnings
from pathlib import Path

import numpy as np
from netgen import occ
from ngsolve import Mesh, x, y, z
from ngsolve.meshes import MakeStructured2DMesh

import ngs_gpe as gpe

HERE = Path(__file__).parent
POINTS = [[0.1, 0.2, 0.3], [-0.7, 0.4, 0.1], [0.5, -0.6, -0.2]]
STATE = (
    "energy energy_parts chemical_potential angular_momentum error_estimate error_parts converged "
    "stop_reason orders ndof dim history refinement minima beta omega tol method refine seed"
)
# The public members of the classes that are neither named tuples nor plain data classes.
MEMBERS = {
    gpe.State: STATE,
    gpe.Problem: "dim beta omega",
    gpe.Sweep: "parameter values failures interrupted",
    gpe.HpSpace: "orders ndof",
    gpe.Stability: "eigenvalues threshold verdict",
    gpe.Vortex: "position x y winding",
    gpe.VortexLine: "points winding length position",
    gpe.Trial: "decay dofs per_dof",
    gpe.Decays: "h p best h_wins error_estimate",
}


def problems():
    square, bowl = gpe.box((-5, 5), (-5, 5)), (x * x + y * y) / 2
    return {
        "line": gpe.Problem(gpe.box((-6, 6)), x * x / 2, 20),
        "box": gpe.Problem(square, bowl, 20),
        "disc": gpe.Problem(gpe.disc(2), bowl, 20),
        "rotating": gpe.Problem(square, bowl, 20, 0.75),
        "cube": gpe.Problem(gpe.box(*[(-1, 1)] * 3), bowl + z * z / 2, 2),
    }


def described(thing):
    """What the public members of `thing` hold, as plain data."""
    if isinstance(thing, gpe.StopReason | gpe.Verdict):
        return thing.value
    if type(thing) in MEMBERS:
        names = MEMBERS[type(thing)].split()
    elif dataclasses.is_dataclass(thing):
        names = [field.name for field in dataclasses.fields(thing) if field.init]
    elif hasattr(thing, "_fields"):
        names = thing._fields
    elif isinstance(thing, list | tuple):
        return [described(item) for item in thing]
    else:
        return np.asarray(thing).tolist()
    record = {"class": type(thing).__name__}
    record["members"] = {name: described(getattr(thing, name)) for name in names}
    if isinstance(thing, gpe.State):
        record["points"] = [point[: thing.dim] for point in POINTS]
        record["values"] = [[v.real, v.imag] for v in thing(record["points"]).tolist()]
    if isinstance(thing, gpe.Sweep):
        record["states"] = described(list(thing))
    return record


def stop_after(level):
    def callback(state):
        if state.history[-1].level >= level:
            raise StopIteration

    return callback


def checkpoints():
    cases = {
        "box": ("box", 1e-9, "fast", 0),
        "disc": ("disc", 1e-9, "fast", 0),
        "rotating": ("rotating", 1e-7, "fast", 0),
        "cube": ("cube", 1e-7, "fast", 0),
        "paper": ("line", 1e-8, "paper", 2),
        "finished": ("line", 1e-5, "fast", None),
    }
    records = {}
    for name, (key, tol, method, level) in cases.items():
        problem, path = problems()[key], HERE / f"checkpoint-{name}.gpe"
        path.unlink(missing_ok=True)
        callback = None if level is None else stop_after(level)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", gpe.ConvergenceWarning)
            state = gpe.ground_state(
                problem, tol, method=method, checkpoint=path, callback=callback
            )
        assert state.converged == (level is None), name
        whole = gpe.ground_state(problem, tol, method=method)
        records[name] = {
            "problem": key,
            "state": described(gpe.load(path)),
            "energy": whole.energy,
            "vortices": len(whole.vortices()) if problem.dim > 1 else 0,
        }
    return records


def sweeps():
    records = {}
    for parameter, key, values in (("omega", "box", [0, 0.75]), ("beta", "line", [0, 20])):
        folder = HERE / f"sweep-{parameter}"
        shutil.rmtree(folder, ignore_errors=True)
        states = gpe.sweep(problems()[key], 1e-3, folder=folder, **{parameter: values})
        records[parameter] = {"problem": key, "sweep": described(states)}
    return records


def dump(name, thing):
    (HERE / f"{name}.pickle").write_bytes(pickle.dumps(thing, protocol=4))


def square_mesh(cells):
    return MakeStructured2DMesh(False, cells, cells, mapping=lambda s, t: (4 * s - 2, 4 * t - 2))


def pickled_problems():
    round_mesh = Mesh(occ.OCCGeometry(occ.Circle((0, 0), 2).Face(), dim=2).GenerateMesh(maxh=1.5))
    cases = {name: problems()[name] for name in ("box", "disc")}
    cases["mesh"] = cases["box"].replace(domain=square_mesh(3))
    cases["curved-mesh"] = cases["box"].replace(domain=round_mesh)
    for name, problem in cases.items():
        dump(f"problem-{name}", problem)
    return {name: gpe.ground_state(problem, 1e-9).energy for name, problem in cases.items()}


def building_blocks():
    mesh = square_mesh(2)
    space = gpe.HpSpace(mesh, 2 + np.arange(mesh.ne) % 2)
    energy = gpe.Energy(problems()["rotating"].replace(domain=mesh), space)
    u = energy.project((4 - x * x) * (4 - y * y) * (x + 1j * y + 0.3))
    flow = gpe.GradientFlow(energy)
    after, gain = flow.step(u)
    dump("space", (space, u))
    dump("energy-and-flow", (energy, flow, u))
    points = [point[:2] for point in POINTS]
    record = {
        "space": described(space),
        "points": points,
        "values": [[v.real, v.imag] for v in space.evaluate(u, np.array(points)).tolist()],
        "angular_momentum": space.angular_momentum(u),
        "energy": energy(u),
        "parts": described(energy.parts(u)),
        "gain": gain,
        "energy_after_step": energy(after),
    }
    return record, gpe.CompetitiveTrials(energy, u).compete()


def pickled_results(decays):
    box, disc = (gpe.ground_state(problems()[name], 1e-3) for name in ("box", "disc"))
    rotating = gpe.ground_state(problems()["rotating"], 1e-3)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        cube = problems()["cube"].replace(omega=0.5)
        line = gpe.ground_state(cube, 1e-2, initial=(x + 1j * y) * (1 - z * z))
    things = {
        "state-box": box,
        "state-disc": disc,
        "sweep": gpe.sweep(problems()["line"], 1e-5, beta=[0, 10]),
        "condensate": gpe.Condensate(
            mass_u=86.909, scattering_length_bohr=100, atoms=1000, trap_hz=(50, 500, 600)
        ),
        "options": gpe.Options(order=5, max_levels=30, theta=0.4, gamma=1e-2),
        "search": gpe.Search(effort=0.3, rivals=2),
        "stability": box.stability(count=2),
        "vortex": rotating.vortices()[0],
        "vortex-line": line.vortices()[0],
        "decays": decays,
        "trial": decays.p,
        "records": [
            box.energy_parts,
            box.error_parts,
            box.history[-1],
            box.refinement,
            box.stop_reason,
            rotating.minima[0],
            gpe.Failure(0.5, "a message", "a traceback"),
        ],
    }
    for name, thing in things.items():
        dump(name, thing)
    return {name: described(thing) for name, thing in things.items()}


def pickled_names():
    names = [name for name in gpe.__all__ if name != "examples"]
    dump("names", {name: getattr(gpe, name) for name in names})
    return names


def programs(checkout):
    """Keep each page's examples, and each lesson's code cells, with `# %%` before each."""
    pattern = r"(?<!<!-- not run -->\n)```python\n(.*?)```"
    texts = {}
    for page in [checkout / "README.md", *checkout.glob("docs/*.md")]:
        examples = re.findall(pattern, page.read_text(encoding="utf-8"), re.DOTALL)
        texts[f"manual/{page.stem}"] = examples
    for lesson in checkout.glob("notebooks/*.ipynb"):
        cells = json.loads(lesson.read_text(encoding="utf-8"))["cells"]
        code = ["".join(cell["source"]) + "\n" for cell in cells if cell["cell_type"] == "code"]
        texts[f"lessons/{lesson.stem}"] = code
    for name, cells in texts.items():
        if cells:
            path = HERE / f"{name}.txt"
            path.parent.mkdir(exist_ok=True)
            path.write_text("".join(f"# %%\n{cell}" for cell in cells), encoding="utf-8")


def main():
    if gpe.Problem.__module__ != "ngs_gpe.problem":
        raise SystemExit("run this with commit a19a311 importable")
    blocks, decays = building_blocks()
    record = {
        "checkpoints": checkpoints(),
        "sweeps": sweeps(),
        "problems": pickled_problems(),
        "blocks": blocks,
        "pickles": pickled_results(decays),
        "names": pickled_names(),
    }
    (HERE / "recorded.json").write_text(
        json.dumps(record, separators=(",", ":")) + "\n", encoding="utf-8"
    )
    programs(Path(gpe.__file__).parents[1])


if __name__ == "__main__":
    main()
