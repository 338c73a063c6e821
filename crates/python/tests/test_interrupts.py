"""Ctrl-C. Time is counted in this process's own use of the CPU, which a busy machine does not change."""

import itertools
import signal
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pytest
import raysum

CONE = raysum.Geometry(beam="cone", sod=400, sdd=800, detector=(16, 256), pitch=(32, 2), angles_deg=range(360))
SLICE = raysum.Geometry(detector=64, angles_deg=range(0, 180, 6))
HEAD = raysum.phantom.shepp_logan(SLICE, 0.05)


@pytest.fixture(autouse=True)
def timer_acts_as_ctrl_c() -> Iterator[None]:
    inherited = signal.signal(signal.SIGPROF, signal.default_int_handler)
    yield
    signal.setitimer(signal.ITIMER_PROF, 0)
    signal.signal(signal.SIGPROF, inherited)


def interrupt(call: Callable[[], Any], moment: float = 0.3) -> float:
    """Returns the CPU time that the call took."""
    start = time.process_time()
    with pytest.raises(KeyboardInterrupt):
        signal.setitimer(signal.ITIMER_PROF, moment)
        call()
    return time.process_time() - start


def long_back_projection(model: str, views: int) -> Any:
    geometry = CONE.replace(size=256, voxel=1, angles_deg=np.arange(views) / 7)
    return raysum.Projector(geometry, model, threads=2).adjoint(np.ones(geometry.data_shape, np.float32))


def long_method(method: str) -> Any:
    geometry = raysum.Geometry(detector=2048, angles_deg=np.arange(1024) * 180 / 1024)
    data = np.tile(np.hanning(2048).astype(np.float32), (1024, 1))
    return raysum.reconstruct(data, geometry, method, threads=2)


# Left alone, each would compute for ten seconds or more before any iteration ends.
LONG_CALLS = {
    "back-projection": lambda: long_back_projection("footprint", 6000),
    "Siddon's back-projection": lambda: long_back_projection("siddon", 2000),
    "the start of mbir": lambda: long_method("mbir"),
    "one sweep of art": lambda: long_method("art"),
    "prox": lambda: raysum.prox.tv(np.random.default_rng(1).random((1500, 1500)), 5, tolerance=1e-12, threads=2),
}


@pytest.mark.filterwarnings("ignore::raysum.RaysumWarning")
@pytest.mark.parametrize("name", LONG_CALLS)
def test_a_long_call_stops_and_its_threads_work_again(name: str) -> None:
    projector = raysum.Projector(SLICE, threads=2)
    expected = projector.forward(HEAD.rasterize(SLICE))
    assert interrupt(LONG_CALLS[name], 0.5) < 3
    stopped = time.process_time()
    time.sleep(0.3)
    assert time.process_time() - stopped < 0.1
    np.testing.assert_array_equal(projector.forward(HEAD.rasterize(SLICE)), expected)


def test_noise_stops_part_way() -> None:
    data = np.zeros(50_000_000, np.float32)

    def interrupt_once_begun(*_: Any) -> None:
        if data[0] != 0:
            raise KeyboardInterrupt
        signal.setitimer(signal.ITIMER_PROF, 0.05)

    signal.signal(signal.SIGPROF, interrupt_once_begun)
    interrupt(lambda: raysum.phantom.add_noise(data, 100, out=data))
    assert not data[-100:].any()


@pytest.mark.parametrize("suffix", ["tif", "h5", "npy"])
def test_a_file_is_whole_or_absent(tmp_path: Path, suffix: str) -> None:
    volume = np.ones((64, 512, 512), np.float32)

    def write_until_stopped() -> None:
        for number in itertools.count():
            raysum.write(tmp_path / f"{number}.{suffix}", volume)

    interrupt(write_until_stopped, 0.01)
    for path in tmp_path.iterdir():
        assert path.stem.isdigit() and np.array_equal(raysum.read(path), volume)


@pytest.mark.filterwarnings("ignore::raysum.RaysumWarning")
def test_a_scan_reads_the_same_afterwards(tmp_path: Path) -> None:
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file.create_dataset("data", data=np.random.default_rng(1).random((90, 128, 256), "f4"), compression="gzip")
    scan = raysum.Scan(tmp_path / "scan.h5", angles_deg=np.arange(90) * 2, center=127.5)
    expected = scan.read()
    interrupt(lambda: [scan.read().shape for _ in itertools.count()], 0.02)
    np.testing.assert_array_equal(scan.read(), expected)
