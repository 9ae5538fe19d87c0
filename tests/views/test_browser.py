"""Open the views in Chromium, which may reach nothing but files and loopback."""

import io
import json
import os
import re
import secrets
import shutil
import subprocess
import sys
import time
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest
import view_states as states
from PIL import Image

pytestmark = pytest.mark.slow

FLAGS = [
    "--use-angle=swiftshader",
    "--enable-unsafe-swiftshader",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
PATHS = os.pathsep.join(map(str, Path(__file__).parents[1:3]))
PATIENCE = 180  # seconds; the scenes are rendered in software


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    names = [os.environ.get("CHROMIUM"), "chromium", "chromium-browser", "google-chrome"]
    program = next(filter(None, map(shutil.which, filter(None, names))), None)
    if program is None:
        pytest.skip("chromium is not on the PATH, and CHROMIUM does not name it")
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=FLAGS)
        yield browser
        browser.close()


@pytest.fixture
def tab(browser):
    """A page whose `faults` are its script errors and the requests that were blocked."""

    def gate(route):
        address = urlsplit(route.request.url)
        if address.scheme == "file" or address.hostname == "127.0.0.1":
            route.continue_()
        else:
            page.faults.append(f"blocked {route.request.url}")
            route.abort()

    def listen(message):
        # JupyterLab asks its own server for optional things that are not there.
        if message.type == "error" and "status of 404" not in message.text:
            page.faults.append(message.text)

    context = browser.new_context(viewport={"width": 1000, "height": 700})
    context.set_default_timeout(1000 * PATIENCE)
    context.route("**/*", gate)
    page = context.new_page()
    page.faults = []
    page.on("pageerror", lambda error: page.faults.append(str(error)))
    page.on("console", listen)
    yield page
    context.close()


def middle(element):
    """The pixels of the middle of an element, away from the caption and the colour bar."""
    pixels = np.array(Image.open(io.BytesIO(element.screenshot())).convert("RGB"), int)
    rows, columns, _ = pixels.shape
    return pixels[rows // 5 : -rows // 5, columns // 4 : -columns // 4]


def wait_for(condition, what):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        time.sleep(0.2)


def wait_until_drawn(element):
    wait_for(lambda: (np.ptp(middle(element), axis=2) > 20).mean() > 0.1, "a coloured scene")


def share_of(pixels, low, high):
    return ((pixels >= low) & (pixels <= high)).all(axis=2).mean()


@pytest.mark.parametrize("kind", ["density", "phase", "mesh"])
@pytest.mark.parametrize("state", [states.vortex, states.column])
def test_exported_page(tab, tmp_path, state, kind):
    tab.goto(state().draw(kind, filename=tmp_path / "a.html", title=states.HOSTILE).as_uri())
    canvas = tab.locator("canvas")
    wait_until_drawn(canvas)
    assert tab.title() == states.HOSTILE
    assert states.HOSTILE in tab.locator(".gpe-heading").inner_text()
    assert tab.locator("#injected").count() == 0
    if (state, kind) == (states.column, "density"):
        pixels = middle(canvas)
        assert share_of(pixels, (30, 110, 135), (110, 230, 255)) > 0.001  # the vortex line
        assert share_of(pixels, (220, 120, 0), (255, 255, 170)) > 0.01  # the clipping plane
        assert share_of(pixels, (55, 48, 95), (125, 112, 195)) > 0.01  # the isosurface

    before = middle(canvas)
    tab.mouse.move(500, 350)
    tab.mouse.down()
    tab.mouse.move(540, 400)
    tab.mouse.up()
    wait_for(lambda: np.abs(middle(canvas) - before).mean() > 3, "the scene to turn")
    assert tab.faults == []


@pytest.mark.parametrize(("state", "tag"), [(states.paper, "canvas"), (states.line, "img")])
def test_exported_replay(tab, tmp_path, state, tag):
    tab.goto(state().replay("mesh", filename=tmp_path / "a.html", title=states.HOSTILE).as_uri())
    picture = tab.locator(tag)
    wait_until_drawn(picture)
    last = middle(picture)
    tab.locator("input[type=range]").fill("0")
    tab.get_by_text("level 0 ·").wait_for()
    wait_for(lambda: np.abs(middle(picture) - last).mean() > 3, "the first level")
    assert (tab.locator("#injected").count(), tab.faults) == (0, [])


def coloured(pixels):
    return np.ptp(pixels, axis=2) > 20


def test_the_length_scale_measures_the_scene_at_any_zoom(tab, tmp_path):
    def diameter():
        across = np.array(Image.open(io.BytesIO(canvas.screenshot())).convert("RGB"), int)[250:450]
        pixels = np.ptp(np.flatnonzero(coloured(across).any(axis=0)))
        label, bar = tab.locator(".gpe-ruler div").all()
        length, unit = label.inner_text().split()
        assert unit == "µm"
        return pixels, pixels / bar.bounding_box()["width"] * float(length)

    tab.goto(states.disc().draw("mesh", filename=tmp_path / "a.html", units=states.GAS).as_uri())
    wait_until_drawn(canvas := tab.locator("canvas"))
    for turn in (700, -1100):
        before, measured = diameter()
        assert measured == pytest.approx(4 * states.LENGTH, rel=0.03)
        tab.mouse.move(520, 360)
        tab.mouse.wheel(0, turn)
        wait_for(lambda before=before: abs(diameter()[0] / before - 1) > 0.3, "the zoom")
    assert diameter()[1] == pytest.approx(4 * states.LENGTH, rel=0.03)
    assert tab.faults == []


@pytest.mark.parametrize("state", [states.vortex, states.disc])
def test_a_2d_density_is_clear_of_the_edges_and_the_legends(tab, tmp_path, state):
    tab.set_viewport_size({"width": 680, "height": 520})
    tab.goto(state().draw(filename=tmp_path / "a.html").as_uri())
    wait_until_drawn(tab.locator("canvas"))
    heading, legend = (tab.locator(f".gpe-{part}").bounding_box() for part in ("heading", "legend"))
    tab.add_style_tag(content=".gpe-heading, .gpe-legend, .gpe-ruler, .dg { display: none }")
    pixels = np.array(Image.open(io.BytesIO(tab.screenshot())).convert("RGB"), int)
    drawn = pixels.min(axis=2) < 200
    drawn[420:, :110] = False  # the webgui's axes
    rows, columns = np.nonzero(drawn)
    assert heading["y"] + heading["height"] < rows.min() < rows.max() < legend["y"]
    assert 10 < columns.min() < columns.max() < 670
    assert (pixels.max(axis=2) < 25).sum() < 0.4 * drawn.sum()


@pytest.fixture
def lab(browser, tmp_path):
    """A JupyterLab of its own on loopback, which serves `tmp_path`: its address and token."""
    pytest.importorskip("jupyterlab", reason="jupyterlab is not installed")
    home, token = tmp_path / ".jupyter", secrets.token_hex(16)
    settings = home / "JUPYTERLAB_SETTINGS_DIR" / "@jupyterlab"
    for plugin, values in {
        "apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
        "notebook-extension/tracker": {"windowingMode": "none"},
    }.items():
        (settings / plugin).parent.mkdir(parents=True)
        (settings / f"{plugin}.jupyterlab-settings").write_text(json.dumps(values))
    folders = ["JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"]
    folders += ["JUPYTERLAB_SETTINGS_DIR", "JUPYTERLAB_WORKSPACES_DIR"]
    environment = os.environ | {name: str(home / name) for name in folders}
    environment.pop("MPLBACKEND", None)
    options = ["--no-browser", "--allow-root", "--ip=127.0.0.1", "--port=0"]
    options += ["--expose-app-in-browser", "--LabApp.extension_manager=readonly"]
    options += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    with open(home / "log", "w") as log:
        server = subprocess.Popen(
            [sys.executable, "-m", "jupyterlab", *options],
            cwd=tmp_path,
            env=environment | {"JUPYTER_TOKEN": token, "PYTHONPATH": PATHS},
            stdout=log,
            stderr=log,
        )

    def records():
        assert server.poll() is None, (home / "log").read_text()
        return [path.read_text() for path in home.glob("JUPYTER_RUNTIME_DIR/jpserver-*.json")]

    try:
        wait_for(lambda: any(records()), "JupyterLab")
        yield f"http://127.0.0.1:{json.loads(records()[0])['port']}", token
    finally:
        server.terminate()
        try:
            server.wait(30)
        finally:
            server.kill()


@pytest.fixture
def views(tmp_path):
    """A notebook whose first four cells each show a view."""
    import nbformat

    sources = [
        "import ngs_gpe as gpe, view_states as states\nstates.vortex().draw(title=states.HOSTILE)",
        "states.column().draw()",
        "problem, view = gpe.examples.get('harmonic'), gpe.LiveView('mesh')\n"
        "state = gpe.ground_state(problem, 1e-5, method='paper', callback=view)",
        "state.replay()",
        "state.plot('phase');",
        "state",
    ]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, sources)))
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
    nbformat.write(notebook, tmp_path / "views.ipynb")
    return tmp_path / "views.ipynb"


def assert_stills(outputs):
    """Each view shows one picture, and nothing of its widget."""
    for place in range(4):
        still = outputs.nth(place).locator("img")
        still.scroll_into_view_if_needed()
        wait_until_drawn(still)
        assert not re.search("widget|VBox|waiting", outputs.nth(place).inner_text())


def open_converted(tab, notebook):
    command = [sys.executable, "-m", "nbconvert", "--to=html", notebook]
    subprocess.run(command, check=True, capture_output=True, timeout=PATIENCE)
    tab.goto(notebook.with_suffix(".html").as_uri())
    return tab.locator(".jp-Cell-outputArea")


def test_executed_notebook_has_small_stills_and_no_widgets(tab, views, tmp_path, monkeypatch):
    import nbclient
    import nbformat

    monkeypatch.setenv("PYTHONPATH", PATHS)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    nbformat.write(notebook := nbclient.execute(nbformat.read(views, 4)), views)
    assert "widgets" not in notebook.metadata
    assert views.stat().st_size < 5 * 1e6 / 12
    for cell in notebook.cells[:4]:
        kinds = [set(output.data) for output in cell.outputs if "data" in output]
        assert kinds == [{"image/jpeg", "text/plain"}]
    assert_stills(open_converted(tab, views))


def test_notebook(lab, tab, views):
    address, token = lab
    tab.set_viewport_size({"width": 1300, "height": 900})
    tab.goto(f"{address}/lab/tree/views.ipynb?token={token}")
    tab.wait_for_function(
        "window.jupyterapp?.shell.currentWidget?.sessionContext?.kernelDisplayStatus === 'idle'"
    )
    tab.evaluate("() => { jupyterapp.commands.execute('notebook:run-all-cells') }")
    outputs = tab.locator(".jp-Notebook .jp-Cell-outputArea")
    errors = tab.locator('[data-mime-type="application/vnd.jupyter.stderr"]')
    wait_for(lambda: outputs.last.locator("table").count() or errors.count(), "the last cell")
    assert errors.all_inner_texts() == []

    for place in range(4):
        wait_until_drawn(outputs.nth(place).locator("canvas"))
    assert states.HOSTILE in outputs.first.inner_text()
    assert f"level {len(states.paper().levels) - 1} ·" in outputs.nth(2).inner_text()
    outputs.nth(3).get_by_role("slider").press("Home")
    outputs.nth(3).get_by_text("level 0 ·").wait_for()
    assert outputs.nth(4).locator("img").count() == 1
    assert outputs.locator("img:visible").count() == 1
    assert (tab.locator("#injected").count(), tab.faults) == (0, [])

    tab.evaluate("async () => { await jupyterapp.shell.currentWidget.context.save() }")
    tab.evaluate("async () => { await jupyterapp.shell.currentWidget.sessionContext.shutdown() }")
    assert views.stat().st_size < 5 * 1e6 / 12
    tab.goto(f"{address}/lab/tree/views.ipynb?token={token}&reset")
    # The notebook is trusted, so JupyterLab tries to show the widgets, whose kernel is gone.
    outputs.first.get_by_text("model not found").wait_for(state="attached")
    assert_stills(outputs)
    assert_stills(open_converted(tab, views))
