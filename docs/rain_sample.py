"""Write the made-up files of the walk-through on rain: a month of runs as GRIB, and analyses as NetCDF."""

from pathlib import Path

import eccodes
import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter

RUNS, MEMBERS, LEADS = pd.date_range("2024-01-01", "2024-01-31"), 8, (12, 24)
LATITUDES, LONGITUDES = np.arange(59.5, 49.4, -0.25), np.arange(-11, 2.6, 0.375)
RANDOM = np.random.default_rng(4)


def pattern(width):
    """A smooth random field with a variance of 1."""
    field = gaussian_filter(RANDOM.standard_normal((len(LATITUDES), len(LONGITUDES))), width, mode="wrap")
    return field * 2 * np.sqrt(np.pi) * width


def rain(weather):
    return 3 * np.maximum(weather, 0) ** 2


def message(run, lead, member, total):
    """As ECMWF codes it: in metres of water since the start of the run."""
    handle = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
    keys = {"productDefinitionTemplateNumber": 11, "shortName": "tp", "perturbationNumber": member}
    keys |= {"dataDate": int(f"{run:%Y%m%d}"), "dataTime": 0, "stepRange": f"0-{lead}", "bitsPerValue": 16}
    for name, letter, axis in (("latitude", "j", LATITUDES), ("longitude", "i", LONGITUDES)):
        keys |= {f"N{letter}": len(axis), f"{letter}DirectionIncrementInDegrees": abs(axis[1] - axis[0])}
        keys |= {f"{name}OfFirstGridPointInDegrees": axis[0], f"{name}OfLastGridPointInDegrees": axis[-1]}
    for key, value in keys.items():
        eccodes.codes_set(handle, key, value)
    eccodes.codes_set_values(handle, total.ravel() / 1000)
    content = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return content


def main():
    past, analyses = [], {}
    for run in RUNS:
        totals, today = np.zeros((MEMBERS, len(LATITUDES), len(LONGITUDES))), []
        for lead in LEADS:
            predictable = pattern(5)
            analyses[run + pd.Timedelta(hours=lead)] = rain(predictable + 0.55 * pattern(2.5))
            # The model is too wet, and too sure of itself.
            totals += [rain(0.4 + predictable + 0.2 * pattern(2.5)) for _ in range(MEMBERS)]
            today += [message(run, lead, member, total) for member, total in enumerate(totals)]
        past += today * (run < RUNS[-1])
    Path("past.grib").write_bytes(b"".join(past))
    Path("today.grib").write_bytes(b"".join(today))
    coords = {"time": list(analyses), "latitude": LATITUDES, "longitude": LONGITUDES}
    about = {"standard_name": "lwe_thickness_of_precipitation_amount", "units": "mm"}
    xr.DataArray(np.float32(list(analyses.values())), coords, name="rain", attrs=about).to_netcdf("analyses.nc")


if __name__ == "__main__":
    main()
