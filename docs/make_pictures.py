"""Make the README's picture, a vortex lattice beside its hp mesh: `python docs/make_pictures.py`"""

import argparse
import io
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import ngs_gpe as gpe

MOST_BYTES = 400_000


def draw(state: gpe.State) -> Figure:
    """The density and the mesh, through the same window."""
    figure = Figure(figsize=(11, 4.7), layout="compressed")
    left, right = figure.subplots(1, 2)
    state.plot("density", ax=left, vortices=False)
    state.plot("mesh", ax=right, window=(left.get_xlim(), left.get_ylim()))
    left.set_title(
        rf"{len(state.vortices())} vortices at $\beta = {state.beta:g}$, $\omega = {state.omega:g}$"
    )
    right.set_title(f"$hp$ mesh: {len(state.orders):,} elements, {state.ndof:,} dofs")
    return figure


def compress(figure: Figure) -> bytes:
    """The sharpest PNG of at most `MOST_BYTES`: in full colour if that fits, or with a palette."""
    for dpi in range(150, 50, -10):
        figure.savefig(full := io.BytesIO(), format="png", dpi=dpi, bbox_inches="tight")
        image = Image.open(full).convert("RGB")
        for version in (image, image.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2)):
            version.save(file := io.BytesIO(), "png", optimize=True)
            if file.tell() <= MOST_BYTES:
                return file.getvalue()
    raise RuntimeError(f"the picture does not fit in {MOST_BYTES} bytes")


def main() -> None:
    """Solve or load the state, and write its picture."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--example", default="rotating-0.9", choices=gpe.examples.names())
    add("--tol", type=float, default=1e-7)
    add("--state", type=Path, help="draw this saved state instead of solving")
    add("--output", type=Path, default=Path(__file__).parent / "images" / "lattice.png")
    request = parser.parse_args()
    request.output.parent.mkdir(parents=True, exist_ok=True)
    if request.state:
        state = gpe.load(request.state)
    else:
        state = gpe.ground_state(gpe.examples.get(request.example), request.tol)
    size = request.output.write_bytes(compress(draw(state)))
    print(f"{state}\nwrote {request.output}: {size / 1000:.0f} kB")


if __name__ == "__main__":
    main()
