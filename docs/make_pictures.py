"""Make the pictures in docs/images: `python docs/make_pictures.py [name ...]`"""

import argparse
import io
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import ngs_gpe as gpe


def lattice() -> Figure:
    """The README's picture: a vortex lattice beside its mesh, through the same window."""
    state = gpe.ground_state(gpe.examples.get("rotating-0.9"), 1e-7)
    figure = Figure(figsize=(11, 4.7), layout="compressed")
    left, right = figure.subplots(1, 2)
    state.plot("density", ax=left, vortices=False)
    state.plot("mesh", ax=right, window=(left.get_xlim(), left.get_ylim()))
    left.set_title(
        rf"{len(state.vortices())} vortices at $\beta = {state.beta:g}$, $\omega = {state.omega:g}$"
    )
    right.set_title(f"$hp$ mesh: {len(state.orders):,} elements, {state.ndof:,} dofs")
    return figure


def kinds() -> Figure:
    """The density, phase and mesh of one vortex."""
    problem = gpe.examples.get("rotating-0.5").replace(omega=0.85)
    state = gpe.ground_state(
        problem, 1e-6, initial=lambda x, y: (x + 1j * y) * np.exp(-x * x - y * y)
    )
    figure = Figure(figsize=(11, 3.2), layout="compressed")
    for ax, kind in zip(figure.subplots(1, 3), ("density", "phase", "mesh"), strict=True):
        state.plot(kind, ax=ax, title=f'"{kind}"')
    return figure


def method() -> Figure:
    """The trials on one level of the paper's method, and its convergence."""
    trap = gpe.examples.get("harmonic")
    runs = {how: gpe.ground_state(trap, 1e-5, method="paper", refine=how) for how in ("h", "hp")}
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    axes = figure.subplots(1, 3)
    runs["hp"].levels[-2].plot("decays", ax=axes[0])
    runs["hp"].levels[-2].plot("choices", ax=axes[1])
    gpe.plot_convergence(runs, reference=gpe.ground_state(trap, 1e-9).energy, ax=axes[2])
    return figure


def cigar() -> Figure:
    """Two slices in micrometres."""
    gas = gpe.Condensate(
        mass_u=86.909, scattering_length_bohr=100, atoms=2e4, trap_hz=(200, 200, 10)
    )
    state = gpe.ground_state(gas.problem(), 1e-3)
    figure = Figure(figsize=(8, 4.3), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(1, 3))
    state.plot(ax=left, plane="y", units=gas)
    window = ((-2, 2), (-2, 2))
    state.plot(
        ax=right, plane=("z", 20), window=window, units=gas, cmap="Blues", title="Near the tip"
    )
    return figure


def states() -> Figure:
    """Three clouds on one colour scale."""
    trap = gpe.examples.get("harmonic")
    return gpe.plot_states([gpe.ground_state(trap.replace(beta=b), 1e-4) for b in (50, 100, 200)])


# Each picture, with the most bytes that its file may take.
PICTURES = {lattice: 400_000, kinds: 200_000, method: 50_000, cigar: 50_000, states: 50_000}


def compress(figure: Figure, most_bytes: int) -> bytes:
    """The sharpest PNG of at most `most_bytes`: in full colour if that fits, or with a palette."""
    for dpi in range(150, 50, -10):
        figure.savefig(full := io.BytesIO(), format="png", dpi=dpi, bbox_inches="tight")
        image = Image.open(full).convert("RGB")
        for version in (image, image.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2)):
            version.save(file := io.BytesIO(), "png", optimize=True)
            if file.tell() <= most_bytes:
                return file.getvalue()
    raise RuntimeError(f"the picture does not fit in {most_bytes} bytes")


def main() -> None:
    """Solve for the pictures that are asked for, and write them."""
    by_name = {draw.__name__: draw for draw in PICTURES}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(by_name)}; by default all")
    parser.add_argument("--folder", type=Path, default=Path(__file__).parent / "images")
    request = parser.parse_args()
    if unknown := set(request.names) - set(by_name):
        parser.error(f"there is no picture named {', '.join(sorted(unknown))}")
    request.folder.mkdir(parents=True, exist_ok=True)
    for name in request.names or by_name:
        draw, path = by_name[name], request.folder / f"{name}.png"
        size = path.write_bytes(compress(draw(), PICTURES[draw]))
        print(f"wrote {path}: {size / 1000:.0f} kB")


if __name__ == "__main__":
    main()
