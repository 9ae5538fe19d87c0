"""Run lessons, and store them with their outputs: `python notebooks/store.py [LESSON ...]`.

With no argument it runs them all. A lesson that fails or warns is left as it was.
"""

import argparse
import base64
import io
import os
import tempfile
from pathlib import Path

import nbformat
import psutil
from nbclient import NotebookClient
from nbformat import NotebookNode
from PIL import Image

METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python"},
}
WIDGET = "application/vnd.jupyter.widget-view+json"


def lessons() -> list[Path]:
    """All lessons by their numbers, so that the tenth follows the ninth."""
    found = Path(__file__).parent.glob("[0-9]*_*.ipynb")
    return sorted(found, key=lambda path: int(path.name.partition("_")[0]))


def execute(path: Path) -> tuple[NotebookNode, float]:
    """The lesson with fresh outputs, and the CPU seconds that its kernel took."""
    notebook = nbformat.read(path, as_version=4)
    client = NotebookClient(
        notebook,
        timeout=1200,
        force_raise_errors=True,
        record_timing=False,
        store_widget_state=False,
        resources={"metadata": {"path": str(path.parent)}},
    )
    # Neither a personal IPython profile nor a backend for scripts may change the pictures.
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    with (
        tempfile.TemporaryDirectory() as profile,
        client.setup_kernel(env=environment | {"IPYTHONDIR": profile}),
    ):
        for place, cell in enumerate(notebook.cells):
            client.execute_cell(cell, place, execution_count=client.code_cells_executed + 1)
        used = psutil.Process(client.km.provisioner.pid).cpu_times()
    tidy(notebook)
    return notebook, used.user + used.system


def tidy(notebook: NotebookNode) -> None:
    """Keep what a reader with no kernel can see, and nothing that tells of this run."""
    notebook.metadata = nbformat.from_dict(METADATA)
    for cell in notebook.cells:
        cell.metadata = NotebookNode()
        if cell.cell_type == "code":
            cell.outputs = [output for output in _joined(cell.outputs) if _tidy_output(output)]


def _joined(outputs: list[NotebookNode]) -> list[NotebookNode]:
    """The outputs, with each run of printed text in one piece."""
    joined: list[NotebookNode] = []
    for output in outputs:
        if joined and "name" in output and joined[-1].get("name") == output.name:
            joined[-1].text += output.text
        else:
            joined.append(output)
    return joined


def _tidy_output(output: NotebookNode) -> bool:
    """Tidy one output in place, and tell whether anything is left of it."""
    # Warnings, and errors in a widget's callback, are shown but not raised.
    if output.output_type == "error" or output.get("name") == "stderr":
        raise RuntimeError(f"the lesson complains: {output.get('text') or output.evalue}")
    if output.output_type == "stream":
        # A progress line erases itself, so only what follows the last carriage return stays.
        lines = output.text.replace("\r\n", "\n").split("\n")
        output.text = "\n".join(line.rpartition("\r")[2] for line in lines)
        return bool(output.text.strip())
    if "image/png" in output.data:
        output.data["image/png"] = _compressed(output.data["image/png"])
    return WIDGET not in output.data


def _compressed(png: str) -> str:
    """The same pixels in fewer bytes, without the name and version of their maker."""
    packed = io.BytesIO()
    with Image.open(io.BytesIO(base64.b64decode(png))) as image:
        image.convert("RGB").save(packed, "png", optimize=True)
    return base64.b64encode(packed.getvalue()).decode("ascii")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lessons", nargs="*", type=Path, metavar="LESSON")
    for path in parser.parse_args().lessons or lessons():
        notebook, seconds = execute(path)
        nbformat.write(notebook, path)
        print(f"{path.name}: {seconds:.0f} CPU seconds, {path.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    main()
