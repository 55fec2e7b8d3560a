"""Keeps a lazy dataset fit for `to_zarr`, whatever runs are then selected from it."""

from collections.abc import Collection

import xarray as xr

_SMALL_BYTES = 8_000_000


def ready_to_save(dataset: xr.Dataset, dims: Collection[str] = ("run",)) -> xr.Dataset:
    """`to_zarr` needs Dask's chunks to fall on those of the encoding, along these `dims`.

    So a small variable becomes one Dask chunk, and a large one is saved run by run.
    """
    changed = {}
    for name, variable in dataset.data_vars.variables.items():
        if variable.chunks is None or not set(dims) & set(variable.dims):
            continue
        if "x" not in variable.dims and variable.nbytes <= _SMALL_BYTES:
            changed[name] = variable.chunk(-1)
        else:
            changed[name] = variable.copy(deep=False)
            sizes = (1 if dim in dims else own[0] for dim, own in variable.chunksizes.items())
            changed[name].encoding = variable.encoding | {"chunks": tuple(sizes), "shards": None}
    return dataset.assign(changed)
