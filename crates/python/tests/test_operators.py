"""Operators as matrices, with SciPy and without it."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
import raysum
import scipy.optimize
import scipy.sparse.linalg

RANDOM = np.random.default_rng(1)
MATRIX = RANDOM.normal(size=(12, 6))
A = raysum.Operator(lambda x: MATRIX @ x.ravel(), lambda y: MATRIX.T @ y.ravel(), (2, 3), (4, 3))
X = RANDOM.normal(size=(2, 3))
Y = RANDOM.normal(size=(4, 3))
SCAN = raysum.Geometry(detector=8, size=5, angles_deg=range(0, 180, 15))


def assert_same(found: np.ndarray, expected: np.ndarray) -> None:
    np.testing.assert_allclose(found, expected, atol=1e-12, strict=True)


def test_a_product_has_the_form_of_its_operand() -> None:
    columns = RANDOM.normal(size=(6, 5))
    for apply in [A, A.__matmul__]:
        assert_same(apply(X), (MATRIX @ X.ravel()).reshape(4, 3))
        assert_same(apply(X.tolist()), (MATRIX @ X.ravel()).reshape(4, 3))
        for operand in [X.ravel(), columns, columns[:, :1]]:
            assert_same(apply(operand), MATRIX @ operand)
    with pytest.raises(ValueError, match=r"takes the shape \(2, 3\), or 6 values.*but the shape is \(3, 2\)"):
        A @ X.T


def test_the_transpose_is_an_operator() -> None:
    for transpose in [A.T, A.H, A.adjoint(), A.transpose()]:
        assert transpose.shape == (6, 12)
        assert_same(transpose @ Y, (MATRIX.T @ Y.ravel()).reshape(2, 3))
    assert A.T.T is A
    assert raysum.verify(A.T)
    assert_same(A.adjoint(data=Y), A.T(Y))


def test_products_of_operators_keep_their_shapes() -> None:
    assert_same(A.T @ A @ X, (MATRIX.T @ MATRIX @ X.ravel()).reshape(2, 3))
    other = RANDOM.normal(size=(6, 2))
    product = A @ raysum.Operator(other.dot, other.T.dot, 2, 6)
    assert_same(product.T @ np.eye(12), (MATRIX @ other).T)
    with pytest.raises(ValueError, match="cannot follow"):
        A @ A


def test_scipys_arithmetic_works() -> None:
    identity = scipy.sparse.linalg.aslinearoperator(np.eye(6))
    assert_same((A.T @ A + 2 * identity) @ np.eye(6), MATRIX.T @ MATRIX + 2 * np.eye(6))
    assert_same((A @ identity) @ np.eye(6), MATRIX)
    assert_same(Y.ravel() @ A, Y.ravel() @ MATRIX)
    assert_same(A.matmat(np.eye(6)), MATRIX)
    assert_same(A.rmatmat(np.eye(12)), MATRIX.T)
    assert_same(A.matvec(X.reshape(6, 1)), MATRIX @ X.reshape(6, 1))
    largest = scipy.sparse.linalg.svds(A, 1, v0=np.ones(6), return_singular_vectors=False)
    assert largest[0] == pytest.approx(np.linalg.norm(MATRIX, 2))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_lsq_linear_finds_the_bounded_solution(dtype: type) -> None:
    projector = pickle.loads(pickle.dumps(raysum.Projector(SCAN, dtype=dtype)))
    matrix = np.transpose([projector.forward(pixel.reshape(5, 5)).ravel() for pixel in np.eye(25)])
    data = matrix @ np.random.default_rng(2).uniform(-0.5, 1.5, 25)
    expected = scipy.optimize.lsq_linear(matrix, data, bounds=(0, 1), method="bvls")
    found = scipy.optimize.lsq_linear(projector, data, bounds=(0, 1), tol=1e-12)
    assert np.count_nonzero(expected.active_mask) > 5
    np.testing.assert_allclose(found.x, expected.x, atol=1e-4)


def test_scipy_is_optional() -> None:
    script = """
import sys
sys.modules["scipy"] = None
import numpy as np, raysum
A = raysum.Projector(raysum.Geometry(detector=2, angles_deg=[0]))
np.testing.assert_allclose(A.T @ A(np.eye(2)), np.ones((2, 2)), atol=1e-12)
np.testing.assert_allclose(A @ np.eye(4), [[1, 0, 1, 0], [0, 1, 0, 1]], atol=1e-12)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
