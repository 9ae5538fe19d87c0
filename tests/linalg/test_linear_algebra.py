"""The hand-written linear algebra against NumPy's, also on its branches for large arrays."""

import threading

import numpy as np
import pytest
from cases import mixed_space
from scipy.linalg import eigh
from threadpoolctl import threadpool_limits

import ngs_gpe as gpe
from ngs_gpe.linalg import banded, cholesky, secants, vectors
from ngs_gpe.linalg.eigenvalues import lobpcg
from ngs_gpe.parallel.threads import each, shared_cores


def numbers(seed, shape, dtype=float):
    real, imaginary = np.random.default_rng(seed).normal(size=(2, *np.atleast_1d(shape)))
    return (real + 1j * imaginary if np.dtype(dtype).kind == "c" else real).astype(dtype)


def positive(seed, size):
    root = numbers(seed, (size, size))
    return root @ root.T / size + np.eye(size)


@pytest.fixture
def two_threads():
    with threadpool_limits(2), shared_cores():
        yield


@pytest.fixture(params=["whole", "in pieces"])
def pieces(request, monkeypatch, two_threads):
    """Let small arrays take the way of large ones."""
    if request.param == "in pieces":
        monkeypatch.setattr(banded, "CACHE_SIZE", 50)
        monkeypatch.setattr(vectors, "CACHE_SIZE", 3)
        monkeypatch.setattr(vectors, "_LONG", 4)
        monkeypatch.setattr(secants, "_COLUMNS", 5)


def test_each_shares_the_work_and_keeps_the_order(two_threads):
    both = threading.Barrier(2, timeout=30)
    assert each(lambda item: (both.wait(), item)[1], range(6)) == list(range(6))


@pytest.mark.parametrize("dtype", [np.float64, np.complex128, np.float32, np.complex64])
@pytest.mark.parametrize("axis", [0, 1, 2])
def test_banded_products(axis, dtype, pieces):
    rows, columns = np.indices((130, 90))
    matrix = numbers(0, rows.shape) * (np.abs(rows - 1.4 * columns) < 6) * (rows > 35)
    array = numbers(1, np.insert([2, 70], axis, 90), dtype)
    expected = np.moveaxis(np.tensordot(matrix, array, (1, axis)), 0, axis)
    product = banded.Banded(matrix, array.real.dtype)
    within = {"rtol": 0, "atol": 100 * np.finfo(dtype).eps}
    assert product.along(array, axis).dtype == dtype
    np.testing.assert_allclose(product.along(array, axis), expected, **within)
    np.testing.assert_allclose(banded.along(1j * matrix, array, axis), 1j * expected, **within)
    if axis == 1:
        part = product.rows_along(slice(50, 77), array)
        np.testing.assert_allclose(part, expected[:, 50:77], **within)


@pytest.mark.parametrize("dtype", [float, complex])
def test_sums_and_products_of_vectors(dtype, pieces):
    a, b, c = numbers(0, (3, 2, 11), dtype)
    column = np.array([[2.0], [-3.0]])
    assert vectors.overlap(a, b) == pytest.approx(np.vdot(a, b))
    assert vectors.inner(a, b) == pytest.approx(np.vdot(a, b).real)
    expected = a - b + column * c
    np.testing.assert_allclose(vectors.combination((1, a), (-1, b), (column, c)), expected)
    np.testing.assert_allclose(vectors.combination((-1, b), (1, a), (column, c), out=b), expected)


def two_loops(pairs, inverse, residual):
    """Algorithm 7.4 of Nocedal and Wright."""
    alphas, q = [], residual
    for s, y in reversed(pairs):
        alphas.append(s @ q / (s @ y))
        q = q - alphas[-1] * y
    s, y = pairs[-1]
    r = (s @ y) / (y @ inverse @ y) * inverse @ q
    for s, y in pairs:
        r = r + s * (alphas.pop() - y @ r / (s @ y))
    return -r


@pytest.mark.parametrize("dtype", [float, complex])
def test_secants_are_the_two_loop_recursion(dtype, pieces):
    def shaped(vector):
        return vector.view(dtype).reshape(2, -1)

    hessian, inverse, points = positive(0, 24), positive(1, 24), numbers(2, (14, 24))
    residuals = points @ hessian + 0.1 * points**3
    residuals[8] = residuals[7] - (points[8] - points[7])  # A step of negative curvature.
    memory, pairs = secants.Secants(3, shaped(residuals[0]), shaped(inverse @ residuals[0])), []
    for now in range(1, len(points)):
        r = residuals[now]
        memory.update(*map(shaped, (points[now - 1], points[now], r, inverse @ r)))
        s, y = points[now] - points[now - 1], r - residuals[now - 1]
        pairs = [*pairs[-2:], (s, y)] if s @ y > 0 else []
        expected = two_loops(pairs, inverse, r) if pairs else -inverse @ r
        np.testing.assert_allclose(memory.direction(), shaped(expected), rtol=1e-9)


def test_lobpcg_finds_the_lowest_eigenvalues_or_says_that_it_has_not():
    first, second = positive(0, 40) - 2 * np.eye(40), positive(1, 40)

    def expand(rows):
        return np.array([rows, rows @ first, rows @ second])

    def run(steps):
        start = expand(numbers(2, (3, 40)))
        return lobpcg(expand, start, lambda _, errors: errors.max() < 1e-11, steps, lambda: False)

    assert not run(2).converged
    found = run(300)
    assert found.converged
    assert found.values == pytest.approx(eigh(first, second)[0][:3], abs=1e-9)
    np.testing.assert_allclose(found.vectors @ second @ found.vectors.T, np.eye(3), atol=1e-9)


@pytest.mark.parametrize(("omega", "unknowns"), [(0, 1), (0.7, 1), (0, 3)])
def test_the_threaded_cholesky_is_the_serial_one(omega, unknowns, monkeypatch, two_threads):
    space = mixed_space(gpe.box((0, 1), (0, 1)), order=3, rounds=4)[0]
    assert max(front.depth for front in space.dissection.fronts) > 2

    def matrices(place, shift=0):
        forms = space.blocks[place].forms
        own = forms.kinetic_matrices(1, omega) + shift * forms.mass.matrices()
        return np.kron(own, positive(0, unknowns))

    right = numbers(1, unknowns * space.ndof, complex)
    serial = cholesky.Cholesky(space.dissection, matrices, unknowns).solve(right)
    padded = np.append(serial, np.zeros(unknowns))
    product = np.zeros_like(padded)
    for place, block in enumerate(space.blocks):
        dofs = (unknowns * block.dofs[..., None] + np.arange(unknowns)).reshape(len(block.dofs), -1)
        np.add.at(product, dofs, np.einsum("kij,kj->ki", matrices(place), padded[dofs]))
    np.testing.assert_allclose(product[:-unknowns], right, atol=1e-9)

    for name in ("_THREADED_FRONT", "_THREADED_CONDENSATION", "_THREADED_SOLVE"):
        monkeypatch.setattr(cholesky, name, 0)
    threaded = cholesky.Cholesky(space.dissection, matrices, unknowns).solve(right)
    np.testing.assert_array_equal(threaded, serial)
    with pytest.raises(np.linalg.LinAlgError):
        cholesky.Cholesky(space.dissection, lambda i: matrices(i, -1.1 * np.pi**2), unknowns)


@pytest.mark.parametrize("shape", [(150, 150), (3, 45, 45)])
def test_large_fronts_are_inverted_by_halves(shape):
    root = numbers(0, shape, complex)
    matrix = root @ root.conj().swapaxes(-1, -2) + np.eye(shape[-1])
    expected = np.linalg.inv(np.linalg.cholesky(matrix))
    np.testing.assert_allclose(cholesky.inverse_factor(matrix), expected, atol=1e-11)
