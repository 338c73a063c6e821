"""`raysum.torch`, against finite differences and the package's own functions."""

import copy
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import raysum
import raysum.torch
import torch
from raysum import Geometry
from torch.autograd import gradcheck, gradgradcheck

TURN = [0, 50, 110, 170, 230, 300]
FAN = {"beam": "fan", "sod": 30, "sdd": 50, "angles_deg": TURN}
CONE = FAN | {"beam": "cone"}
CIRCLES = {
    "parallel": Geometry(detector=7, angles_deg=[0, 35, 90, 140], size=(5, 4)),
    "parallel stack": Geometry(detector=(5, 2), angles_deg=[0, 35, 90, 140], center=1.7),
    "fan": Geometry(detector=7, **FAN),
    "fan on an arc": Geometry(detector=7, detector_shape="arc", **FAN),
    "cone": Geometry(detector=(5, 4), size=(4, 3, 3), **CONE),
    "cone of small voxels": Geometry(detector=(4, 3), size=(4, 3, 4), voxel=0.35, **CONE),
}
OTHERS = {
    "helix": Geometry(detector=(5, 4), size=(4, 3, 3), helix_feed=1, **CONE),
    "misaligned": Geometry(detector=(5, 4), size=(4, 3, 3), detector_roll=3, **CONE),
    "free": raysum.FreeGeometry(CIRCLES["cone"].vectors, detector=(5, 4), size=(3, 3, 2)),
}
SCANS = CIRCLES | OTHERS
SCAN = CIRCLES["fan"]


def noise(*shape: int, seed: int = 1) -> torch.Tensor:
    return torch.from_numpy(np.random.default_rng(seed).normal(size=shape)).requires_grad_()


def check_derivatives(layer: torch.nn.Module, values: torch.Tensor) -> None:
    assert gradcheck(layer, values, atol=1e-8, rtol=1e-7, check_forward_ad=True)
    # The square gives the second derivative something to hold.
    assert gradgradcheck(lambda x: layer(x) ** 2, values, fast_mode=True)


@pytest.mark.parametrize("name", SCANS)
def test_projection_and_back_projection_have_their_derivatives(name: str) -> None:
    geometry = SCANS[name]
    check_derivatives(raysum.torch.Projection(geometry), noise(*geometry.volume_shape))
    check_derivatives(raysum.torch.BackProjection(geometry), noise(*geometry.data_shape))


@pytest.mark.parametrize("name", CIRCLES)
@pytest.mark.parametrize("options", [{}, {"filter": "hann", "padding": "edge"}], ids=["plain", "padded"])
def test_fbp_has_its_derivatives(name: str, options: dict[str, str]) -> None:
    check_derivatives(raysum.torch.FBP(CIRCLES[name], **options), noise(*CIRCLES[name].data_shape))


@pytest.mark.filterwarnings("ignore::raysum.RaysumWarning")
@pytest.mark.parametrize("name", CIRCLES)
@pytest.mark.parametrize("padding", ["zero", "edge"])
def test_fbp_is_the_packages_own(name: str, padding: str) -> None:
    data = noise(*CIRCLES[name].data_shape).detach()
    expected = raysum.fbp(data.numpy(), CIRCLES[name], filter="cosine", padding=padding)
    found = raysum.torch.fbp(data, CIRCLES[name], filter="cosine", padding=padding)
    np.testing.assert_allclose(found.numpy(), expected, atol=1e-12)


def test_fbp_of_a_large_slice_is_gridded_and_still_has_its_transpose() -> None:
    geometry = Geometry(detector=512, angles_deg=np.arange(720) / 4)
    data = torch.from_numpy(raysum.phantom.shepp_logan(geometry).project(geometry, 1, np.float64)).requires_grad_()
    report = {}
    expected = raysum.reconstruct(data.detach().numpy(), geometry, report=report)
    image = raysum.torch.fbp(data, geometry)
    assert report["projector"] == "gridding"
    np.testing.assert_allclose(image.detach().numpy(), expected, atol=1e-10)
    product = (image * noise(512, 512)).sum()
    product.backward()
    assert (data.grad * data).sum().item() == pytest.approx(product.item(), rel=1e-9)


@pytest.mark.parametrize("name", OTHERS)
def test_fbp_refuses_what_is_no_circle(name: str) -> None:
    with pytest.raises(ValueError, match="only for a circular scan"):
        raysum.torch.FBP(OTHERS[name])


def test_leading_axes_are_a_batch() -> None:
    volumes = noise(3, 2, 7, 7).transpose(0, 1)
    data = raysum.torch.project(volumes, SCAN)
    assert data.shape == (2, 3, 6, 7)
    for index in np.ndindex(2, 3):
        expected = raysum.Projector(SCAN).forward(volumes[index].detach().numpy())
        np.testing.assert_array_equal(data[index].detach().numpy(), expected)
    assert gradcheck(lambda y: raysum.torch.fbp(y, SCAN), noise(2, 1, 6, 7))
    assert raysum.torch.back_project(torch.zeros(0, 6, 7), SCAN).shape == (0, 7, 7)


def test_function_transforms_find_the_matrix() -> None:
    layer = raysum.torch.Projection(SCAN)
    matrix = raysum.Projector(SCAN) @ np.eye(49)
    for jacobian in [torch.func.jacrev, torch.func.jacfwd]:
        np.testing.assert_allclose(jacobian(layer)(noise(7, 7).detach()).reshape(42, 49), matrix, atol=1e-12)
    volumes = noise(7, 7, 3).detach()
    assert torch.equal(torch.vmap(layer, in_dims=2)(volumes), layer(volumes.movedim(2, 0)))


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64, torch.bfloat16])
def test_only_float64_is_computed_in_float64(dtype: torch.dtype) -> None:
    data = torch.ones(6, 7, dtype=dtype, requires_grad=True)
    image = raysum.torch.fbp(data, SCAN)
    image.sum().backward()
    assert image.dtype == (torch.float64 if dtype == torch.float64 else torch.float32)
    assert data.grad.dtype == dtype


def test_a_projector_of_ones_choice() -> None:
    siddon = raysum.Projector(SCAN, "siddon")
    volume = noise(7, 7).detach()
    np.testing.assert_array_equal(raysum.torch.project(volume, siddon).numpy(), siddon.forward(volume.numpy()))


def test_layers_can_be_copied_and_pickled() -> None:
    network = torch.nn.Sequential(raysum.torch.Projection(SCAN), raysum.torch.FBP(SCAN, filter="hann"))
    volume = noise(7, 7)
    for other in [copy.deepcopy(network), pickle.loads(pickle.dumps(network))]:
        assert torch.equal(other(volume), network(volume))


def test_a_compiled_network_gives_the_same() -> None:
    network = torch.nn.Sequential(raysum.torch.Projection(SCAN), torch.nn.Tanh(), raysum.torch.FBP(SCAN))
    volume = noise(7, 7)
    assert torch.equal(torch.compile(network, backend="eager")(volume), network(volume))


def test_an_overflowed_gradient_is_passed_on_for_its_own_item() -> None:
    volumes = noise(2, 7, 7)
    gradient = torch.ones(2, 6, 7, dtype=torch.float64)
    gradient[1, 0, 0] = torch.inf
    raysum.torch.project(volumes, SCAN).backward(gradient)
    assert volumes.grad[0].isfinite().all() and volumes.grad[1].isnan().all()


def test_bad_input_is_named() -> None:
    with pytest.raises(ValueError, match=r"last axes must be \(7, 7\), but its shape is \(7,\)"):
        raysum.torch.project(torch.ones(7), SCAN)
    with pytest.raises(ValueError, match="the data must be finite"):
        raysum.torch.fbp(torch.full((6, 7), torch.nan), SCAN)
    with pytest.raises(ValueError, match="filter must be one of"):
        raysum.torch.FBP(SCAN, filter="ramp")
    with pytest.raises(TypeError, match="must be a tensor"):
        raysum.torch.project(np.ones((7, 7)), SCAN)
    with pytest.raises(TypeError, match="real numbers"):
        raysum.torch.project(torch.ones(7, 7, dtype=torch.complex64), SCAN)
    with pytest.raises(TypeError, match="a geometry is needed"):
        raysum.torch.Projection("scan.toml")


def test_the_example_learns(tmp_path: Path) -> None:
    example = Path(__file__).parents[1] / "examples/train_with_torch.py"
    command = [sys.executable, example, tmp_path / "learned.png", "--steps", "100"]
    printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    errors = {name: float(error) for name, error in re.findall(r"(\w+): RMS error (\S+)", printed)}
    assert errors["network"] < 0.5 * errors["FBP"]
    assert (tmp_path / "learned.png").exists()
