"""Print the time and the peak memory of a learned method on the UK's grid, with 20 predictors, from compressed files.

Usage: python benchmarks/learned_memory.py [METHOD ...]

It needs 2 GB of disk for its files, and 5 GB for scratch files, in TMPDIR.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

from memory import SIZES, measured, write

DAYS, GRID = 20, SIZES["uk"][1]
COMMANDS = {
    "fit": "fit --forecast raw/*.nc --truth truth/*.nc --predictors more/*.nc --now 2024-01-20 --output model.nc",
    "update": "update --model model.nc --forecast raw/019.nc --truth truth/019.nc --output new.nc",
    "apply": "apply --forecast raw/019.nc --predictors more/019.nc --model model.nc --to members --output out.nc",
}


def write_predictors(folder, day):
    import iris
    import numpy as np

    iris.FUTURE.save_split_attrs = True
    like, random = iris.load_cube(folder / f"raw/{day:03d}.nc")[..., 0, :, :], np.random.default_rng(day)
    like.remove_coord("realization")
    fields = [like.copy(random.standard_normal(like.shape, np.float32).round(1)) for _ in range(20)]
    for number, field in enumerate(fields):
        field.rename(f"field_{number}")
    iris.save(fields, folder / f"more/{day:03d}.nc", zlib=True, complevel=1)


def main(methods):
    with TemporaryDirectory() as name:
        write(folder := Path(name), DAYS, GRID)
        (folder / "more").mkdir()
        with ProcessPoolExecutor(2, get_context("spawn")) as pool:
            list(pool.map(write_predictors, [folder] * DAYS, range(DAYS)))
        print(f"| Method | {' | '.join(COMMANDS)} |\n{'| --- ' * (1 + len(COMMANDS))}|")
        for method in methods or ("boosting", "forest", "network", "auto"):
            cells = (
                "{:.0f} s, {:,.0f} MB".format(*measured(f"{method} {each}", folder, DAYS)) for each in COMMANDS.values()
            )
            print(f"| `{method}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
