"""Results against closed forms and against SciPy."""

from pathlib import Path

import numpy as np
import pytest
import raysum
import scipy.optimize
import scipy.sparse.linalg
from raysum.phantom import Ellipsoid, Phantom

SCAN = raysum.Geometry(detector=33, angles_deg=range(0, 180, 5))
BELL = np.exp(-((np.arange(33) - 16) ** 2) / 32)
RNG = np.random.default_rng(1)
MATRIX, DATA = RNG.random((12, 7)), RNG.random(12)
PAIR = raysum.Operator(lambda x: MATRIX @ x, lambda y: MATRIX.T @ y, 7, 12)


def distance(image: np.ndarray, truth: np.ndarray) -> float:
    return np.linalg.norm(image - truth) / np.linalg.norm(truth)


@pytest.mark.filterwarnings("ignore:the image was still changing")
@pytest.mark.parametrize("method", raysum.methods())
def test_every_method(method: str) -> None:
    # Every projection of a Gaussian is that Gaussian, times σ√(2π). It is no object of one material.
    data, truth = np.tile(4 * np.sqrt(2 * np.pi) * BELL, (36, 1)), np.outer(BELL, BELL)
    if method == "discrete":
        disc = Phantom([Ellipsoid((1, 2), (11, 11), 0.05)])
        data, truth = disc.project(SCAN), disc.rasterize(SCAN)
    assert distance(raysum.reconstruct(data, SCAN, method), truth) < (0.2 if method == "discrete" else 0.1)


def test_slabs_and_weights() -> None:
    stack = SCAN.replace(detector=(33, 5), size=None, center_row=None, volume_offset=None)
    data = Phantom([Ellipsoid((1, 2, 0), (11, 9, 4), 0.05)]).project(stack, dtype="f8")
    whole = raysum.reconstruct(data, stack, "sirt", iterations=5)
    np.testing.assert_allclose(raysum.reconstruct(data, stack, "sirt", iterations=5, slab=2), whole, atol=1e-14)
    spoilt, weights = data.copy(), np.ones_like(data)
    spoilt[::3, :, 20], weights[::3, :, 20] = 99, 0
    assert distance(raysum.reconstruct(spoilt, stack, "sirt", iterations=5, weights=weights, slab=2), whole) < 0.02


def test_scipy_takes_a_projector() -> None:
    a = raysum.Projector(raysum.Geometry(detector=12, size=6, angles_deg=range(0, 180, 15)), dtype=np.float64)
    truth, operator = RNG.random(36), scipy.sparse.linalg.aslinearoperator(a)
    np.testing.assert_allclose(
        scipy.sparse.linalg.lsqr(a, operator @ truth, atol=1e-13, btol=1e-13, iter_lim=500)[0], truth, atol=1e-8
    )
    matrix = operator @ np.eye(36)
    np.testing.assert_allclose(operator.H @ np.eye(144), matrix.T, atol=1e-13)
    assert 1 <= a.norm_bound() / np.linalg.norm(matrix, 2) < 1.1


def test_our_solvers_take_a_pair_of_functions() -> None:
    least, positive = np.linalg.lstsq(MATRIX, DATA, rcond=None)[0], scipy.optimize.nnls(MATRIX, DATA)[0]
    np.testing.assert_allclose(raysum.solve(PAIR, DATA), least, atol=1e-9)
    np.testing.assert_allclose(raysum.solve(scipy.sparse.linalg.aslinearoperator(MATRIX), DATA), least, atol=1e-9)
    np.testing.assert_allclose(raysum.solve(PAIR, DATA, "fista", bounds=(0, None), iterations=900), positive, atol=1e-7)
    truth = np.arange(1.0, 8)
    for method in ["sirt", "mlem"]:
        assert distance(MATRIX @ raysum.solve(PAIR, MATRIX @ truth, method, iterations=900), MATRIX @ truth) < 2e-3
    sparse = raysum.solve(PAIR, DATA, "fista", l1=0.3, iterations=900)
    slope = MATRIX.T @ (DATA - MATRIX @ sparse)
    assert (sparse == 0).any() and abs(slope).max() < 0.3 + 1e-7
    np.testing.assert_allclose(slope[sparse != 0], 0.3 * np.sign(sparse[sparse != 0]), atol=1e-7)


def test_a_function_may_call_the_library() -> None:
    a, data = raysum.Projector(SCAN, threads=1), RNG.random(SCAN.data_shape)
    pair = raysum.Operator(a.forward, a.adjoint, a.domain_shape, a.range_shape)
    ours, theirs = (raysum.solve(each, data, "fista", tv=2, norm=40, iterations=5) for each in [a, pair])
    np.testing.assert_array_equal(ours, theirs)


def test_verify_finds_what_is_planted() -> None:
    assert raysum.verify(PAIR).defect < 1e-15 and raysum.verify(raysum.Projector(SCAN))
    wrong = MATRIX.copy()
    wrong[9, 4] = 2
    verdict = raysum.verify(raysum.Operator(lambda x: MATRIX @ x, lambda y: wrong.T @ y, 7, 12))
    assert not verdict and "range index 9 and domain index 4" in verdict.fault and verdict.defect > 1e-3
    assert raysum.verify(
        raysum.Operator(lambda x: MATRIX @ x, lambda y: 3 * MATRIX.T @ y, 7, 12)
    ).factor == pytest.approx(3)
    with pytest.raises(ValueError, match="what adjoint returned must have the shape"):
        raysum.verify(raysum.Operator(lambda x: MATRIX @ x, lambda y: y, 7, 12))


def test_proxes() -> None:
    v, prox = np.array([3.0, -4.0, 0.5]), raysum.prox
    np.testing.assert_allclose(prox.l2_ball(v[:2], 1), [0.6, -0.8])
    np.testing.assert_allclose(prox.l1_ball(v, 3), [1, -2, 0], atol=1e-12)
    np.testing.assert_allclose(prox.simplex(v, 3), [2.75, 0, 0.25], atol=1e-12)
    np.testing.assert_allclose(prox.group_l1([[3.0, 0.3], [4.0, 0.4]], 1), [[2.4, 0], [3.2, 0]])
    # x + w / (2 √x) = v at x = 4.
    np.testing.assert_allclose(prox.lp([4.25], 1, 0.5), [4])
    # Each side of a step moves by the weight over its length.
    step = np.repeat([[0.0, 0, 0, 0, 1, 1]], 3, 0)
    np.testing.assert_allclose(prox.tv(step, 0.2, tolerance=1e-12), np.where(step, 0.9, 0.05), atol=1e-5)


def test_counts_centre_and_repairs() -> None:
    scan = raysum.Geometry(detector=96, center=51.3, angles_deg=range(0, 180, 2), size=64)
    clean = Phantom([Ellipsoid((3, -2), (26, 20), 0.03, 20), Ellipsoid((9, 5), (5, 5), 0.03)]).project(scan, dtype="f8")
    flats = np.array([[900.0], [1100.0]]) * np.ones(96)
    np.testing.assert_allclose(raysum.line_integrals(10 + 990 * np.exp(-clean), flats, 10), clean, atol=1e-12)
    noisy = raysum.phantom.add_noise(clean, 1000, seed=1)
    assert raysum.find_center(noisy, scan.replace(center=None)) == pytest.approx(51.3, abs=0.2)
    for method in ["spline", "pwls"]:
        assert distance(raysum.restore(noisy, scan, method), clean) < 0.8 * distance(noisy, clean)
    striped = clean + 0.2 * (np.arange(96) == 40)
    assert distance(raysum.remove_stripes(striped, 7), clean) < 0.2 * distance(striped, clean)
    data, whole = raysum.complete(clean[:75], scan.views(slice(75)))
    np.testing.assert_allclose(whole.angles_deg, scan.angles_deg, atol=1e-3)
    assert distance(data[75:], clean[75:]) < 0.1


def test_files(tmp_path: Path) -> None:
    scan = raysum.Geometry(detector=(96, 9), center=51.3, pitch=0.5, angles_deg=range(0, 360, 4))
    clean = Phantom([Ellipsoid((3, -2, 0), (12, 9, 5), 0.05)]).project(scan)
    counts = 5000 * np.exp(-clean)
    counts[7, 4, 50] = 0
    raysum.write(tmp_path / "counts.tif", counts)
    assert raysum.arrays(tmp_path / "counts.tif") == {"": ((90, 9, 96), "float32")}
    np.testing.assert_array_equal(raysum.read(tmp_path / "counts.tif", index=np.s_[2:50:3, -4:]), counts[2:50:3, -4:])

    opened = raysum.Scan(tmp_path / "counts.tif", flat=5000, angles_deg=scan.angles_deg, pitch=(0.5, 0.5))
    assert opened.geometry.center == pytest.approx(51.3, abs=0.05) and opened.report["center_from"] == "data"
    np.testing.assert_allclose(opened.read(), clean, atol=1e-3)
    with pytest.warns(raysum.RaysumWarning, match="1 of 768 values were outliers.* outliers='keep' leaves"):
        np.testing.assert_array_equal(opened.read(slice(5, 9), slice(4, 6)), opened.read()[5:9, 4:6])
    assert opened.read_weighted()[1][7, 4, 49:51].tolist() == [counts[7, 4, 49], 0]
    data, geometry = raysum.load(
        tmp_path / "counts.tif", flat=5000, angles_deg="0:4", views=slice(0, 90, 2), bin=3, crop=(slice(0, 90),)
    )
    assert data.shape == geometry.data_shape == (45, 3, 30) and geometry.angles_deg[1] == 8

    scan.save(tmp_path / "scan.toml")
    assert raysum.Geometry.load(tmp_path / "scan.toml") == scan


def test_slabs_share_their_padding() -> None:
    scan = raysum.Geometry(detector=(16, 4), angles_deg=range(0, 180, 10))
    data = np.ones(scan.data_shape) * np.hanning(16)
    data[:, 0] = 0.01
    np.testing.assert_allclose(raysum.reconstruct(data, scan, slab=1), raysum.fbp(data, scan), atol=1e-12)


def test_mistakes_are_named() -> None:
    scan, data = raysum.Geometry(detector=8, angles_deg=[0, 90]), np.ones((2, 8))
    with pytest.raises(ValueError, match="iterations must be a whole number"):
        raysum.reconstruct(data, scan, "tv", iterations=-1)
    with pytest.raises(TypeError, match="must be the geometry"):
        raysum.fbp(scan, data)
    with pytest.raises(ValueError, match="operator's sums"):
        raysum.solve(raysum.Operator(lambda x: x * np.nan, lambda y: y, 3, 3), np.ones(3), "sirt")
    with pytest.raises(OSError, match="a --c.npy"):
        raysum.read("a --c.npy")


def test_a_weight_and_a_start_reach_the_method(tmp_path: Path) -> None:
    scan = raysum.Geometry(detector=24, angles_deg=np.arange(3) * 60.0, size=16)
    truth = np.zeros((16, 16))
    truth[4:9, 6:12] = 1
    data = raysum.Projector(scan).forward(truth)
    np.save(tmp_path / "start.npy", truth)
    for keywords in [
        {"start": truth},
        {"start": tmp_path / "start.npy"},
        {"start": truth, "projector": raysum.Projector(scan)},
    ]:
        report = {}
        image = raysum.reconstruct(data, scan, "tv", weight=0, iterations=3, report=report, **keywords)
        np.testing.assert_allclose(image, truth, atol=1e-6)
        assert (report["weight"], report["start"]) == (0, "given")
    with pytest.raises(ValueError, match="has the shape"):
        raysum.reconstruct(data, scan, "tv", start=truth[1:])
    with pytest.raises(ValueError, match="cannot be used with"):
        raysum.reconstruct(data, scan, "tv", weight=1, strength=2)


def test_an_array_takes_a_mask_and_hounsfield_units() -> None:
    scan = raysum.Geometry(detector=32, angles_deg=np.arange(90) * 2.0)
    chords = 2 * np.sqrt(np.maximum(0, 100 - (np.arange(32) - 15.5) ** 2))
    image = raysum.reconstruct(np.tile(0.04 * chords, (90, 1)), scan, mask=True, water=0.02)
    assert image[0, 0] == -1000
    assert image[14:18, 14:18].mean() == pytest.approx(1000, abs=20)
