import io
import pickle
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
from stored_states import rewrite

import ngs_gpe as gpe

SAMPLE = Path(__file__).parents[1] / "data" / "version-1-disc.gpe"


@pytest.fixture
def path(tmp_path):
    return Path(shutil.copy(SAMPLE, tmp_path / "state.gpe"))


def test_a_truncated_file(path):
    data = path.read_bytes()
    for length in [1, 4, 35, *range(100, len(data), 997), len(data) - 22, len(data) - 1]:
        path.write_bytes(data[:length])
        with pytest.raises(ValueError, match=r"state\.gpe: the file is truncated"):
            gpe.load(path)
    path.write_bytes(b"")
    with pytest.raises(ValueError, match="empty"):
        gpe.load(path)


def test_a_foreign_file(path):
    np.savez(other := io.BytesIO(), points=np.zeros(3))
    for data in (b"notes\n", pickle.dumps({"energy": 1}), other.getvalue()):
        path.write_bytes(data)
        with pytest.raises(ValueError, match="not a state saved by ngs_gpe"):
            gpe.load(path)


def test_a_newer_version(path):
    rewrite(path, lambda header, arrays: (header.update(version=3), arrays.update(modes=b"new")))
    with pytest.raises(ValueError, match=r"version 3, which is newer.*upgrade"):
        gpe.load(path)


def test_additions_are_ignored_and_defaults_filled_in(path):
    def change(header, arrays):
        header["history"][0]["colour"] = header["colour"] = "blue"
        arrays["colours"] = np.zeros(3)
        del header["error_parts"]["geometry"]

    rewrite(path, change)
    assert gpe.load(path).history == gpe.load(SAMPLE).history
    assert gpe.load(path).error_parts.geometry == 0


def test_compression_is_refused(path):
    rewrite(path, lambda header, arrays: None, zipfile.ZIP_DEFLATED)
    with pytest.raises(ValueError, match="damaged"):
        gpe.load(path)


def promise(shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(stream := io.BytesIO(), header)
    return stream.getvalue()


def with_first(array, value):
    array[0] = value
    return array


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("points", lambda a: promise((10**12, 2)), "not a plain array"),
        ("points", lambda a: np.array([print], object), "not a plain array"),
        ("points", lambda a: with_first(a, np.nan), "not finite"),
        ("points", lambda a: 0 * a, "no volume"),
        ("points", lambda a: a[:, :1], "wrong shape"),
        ("elements", lambda a: a + 10**6, "out of order"),
        ("elements", lambda a: a - 1, "out of order"),
        ("elements", lambda a: with_first(a, a[1]), "overlap"),
        ("elements", lambda a: a * 1.0, "wrong type"),
        ("regions", lambda a: a + 1, "no name"),
        ("curved", lambda a: a[::-1].copy(), "not listed in order"),
        ("maps", lambda a: a * 1.01, "gaps"),
        ("orders", lambda a: a * 1000, "out of range"),
        ("orders", lambda a: a - 1, "wrong shape"),
        ("modes", lambda a: a + 0.1, "jumps"),
        ("modes", lambda a: 0 * a, "zero"),
    ],
)
def test_unsound_arrays(path, name, change, words):
    rewrite(path, lambda header, arrays: arrays.update({name: change(arrays[name])}))
    with pytest.raises(ValueError, match=f"damaged.*{words}"):
        gpe.load(path)


@pytest.mark.parametrize(
    "change",
    [
        {"version": "1"},
        {"dim": 4},
        {"curve_order": 10**6},
        {"energy": [1]},
        {"energy": 10**400},
        {"history": []},
        {"history": [{"level": 0}]},
        {"minima": [3]},
        {"stop_reason": "bored"},
        {"region_names": [None]},
    ],
    ids=lambda change: next(iter(change)),
)
def test_unsound_headers(path, change):
    rewrite(path, lambda header, arrays: header.update(change))
    with pytest.raises(ValueError, match="damaged"):
        gpe.load(path)


def test_a_changed_byte_is_noticed_or_harmless(path):
    data, sound, random = path.read_bytes(), gpe.load(SAMPLE), np.random.default_rng(0)
    directory, refused = data.index(b"PK\x01\x02"), 0
    for place in [*random.integers(len(data), size=100), *range(directory, len(data), 7)]:
        damaged = bytearray(data)
        damaged[place] ^= int(random.integers(1, 256))
        path.write_bytes(damaged)
        try:
            state = gpe.load(path)
        except ValueError as error:
            assert str(error).startswith(str(path.resolve()))
            refused += 1
        else:
            assert state.history == sound.history
            np.testing.assert_equal(state.coefficients, sound.coefficients)
    assert refused > 100
