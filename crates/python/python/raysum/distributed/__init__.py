"""Scans that outgrow one machine, on a ``dask.distributed`` cluster. It needs ``pip install 'raysum[distributed]'``.

A *source* is a `raysum.Scan` in a file that every worker can read, or an array with its geometry: Zarr's, Dask's or
NumPy's. Dask schedules the work, and makes again whatever a lost worker held.
"""

try:
    from ._slabs import reconstruct
    from ._views import SplitProjector
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(f"{error}; install raysum[distributed]", name=error.name) from error

__all__ = ["SplitProjector", "reconstruct"]
