"""Large results, whose chunks are compressed outside the NetCDF library."""

import dask
import netCDF4
import numpy as np
import pytest

import ppframe
from ppframe import samples
from ppframe.io.netcdf import chunks, cubes


def contents(path):
    with netCDF4.Dataset(path) as dataset:
        dataset.set_auto_mask(False)
        return {
            name: (repr(each.__dict__), each.filters(), each[...].tobytes()) for name, each in dataset.variables.items()
        }


@pytest.mark.parametrize("points", [(131, 127), 16_411])
@pytest.mark.parametrize("is_lazy", [True, False])
def test_the_file_holds_what_the_library_would_write(points, is_lazy, tmp_path, monkeypatch):
    forecast, truth = samples.ensemble(runs=5, leads=(6, 12), points=points, members=3)
    truth.data[..., 7] = np.nan
    method, taken = ppframe.create("bias-correction", min_pairs=3), []
    model = method.fit(forecast, truth)
    monkeypatch.setattr(cubes, "write_chunks", lambda *given: taken.append(chunks.write_chunks(*given)) or taken[-1])
    with dask.config.set({"ppframe.block-size": 7000}):
        forecast.coord("latitude").points = forecast.coord("latitude").lazy_points()
        result = method.apply(forecast.copy(forecast.lazy_data()) if is_lazy else forecast, model)
        ppframe.save(result, tmp_path / "ours.nc")
        monkeypatch.setattr(chunks, "_hdf5", lambda: None)
        ppframe.save(result, tmp_path / "theirs.nc")
    assert taken == [True, False] and contents(tmp_path / "ours.nc") == contents(tmp_path / "theirs.nc")
    back = ppframe.load(tmp_path / "ours.nc")
    assert back.data.mask[..., 7].all() and (back.data == result.data).all()
    assert (back.coord("latitude").points == forecast.coord("latitude").points).all()
    assert (back.ancillary_variable().data == result.ancillary_variable().data).all()
