"""Each stored lesson, converted with no kernel, shows its pictures in Chromium with no network."""

import io
import re
import shutil
from pathlib import Path

import nbformat
import numpy as np
import pytest
import test_browser
from PIL import Image

pytestmark = pytest.mark.slow
browser, tab = test_browser.browser, test_browser.tab

LESSONS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))
# A blank picture has one colour. Even a plot of a few points, with its axes, covers this share.
LEAST_INK = 0.01


@pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.stem)
def test_a_converted_lesson_shows_all_its_pictures(tab, tmp_path, path):
    cells = nbformat.read(path, as_version=4).cells
    stored = [output.get("data", {}) for cell in cells for output in cell.get("outputs", [])]
    count = sum("image/png" in data or "image/jpeg" in data for data in stored)

    outputs = test_browser.open_converted(tab, Path(shutil.copy(path, tmp_path)))
    pictures = outputs.locator("img").all()
    assert len(pictures) == count > 0
    for picture in pictures:
        assert picture.evaluate("image => image.naturalWidth") > 0
        pixels = np.array(Image.open(io.BytesIO(picture.screenshot())).convert("RGB"), int)
        ink = np.abs(pixels - np.median(pixels, axis=(0, 1))).max(axis=2) > 20
        assert ink.mean() > LEAST_INK
    assert not re.search("widget|Box\\(|<Figure|<picture", "".join(outputs.all_inner_texts()))
