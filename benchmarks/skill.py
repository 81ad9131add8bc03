"""Print each method's out-of-sample CRPS on the real station data, beside the R packages', as a Markdown table.

Usage: PPFRAME_REFERENCE_DATA=FOLDER python benchmarks/skill.py
"""

import json
import logging
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np

import ppframe
from stations import STATIONS, WITHOUT_MEMBERS, reference

# The first four are split and pooled as they were for the R packages.
DATA = {
    "Innsbruck temperature": (STATIONS["Innsbruck temperature"], {}),
    "Innsbruck rain": (STATIONS["Innsbruck rain"], {}),
    "UWME temperature": (STATIONS["UWME temperature"], {"pooling": "global", "training": {"size": 25}}),
    "Airport wind": (replace(STATIONS["Airport wind"], test_from="2007-12-25"), {"pooling": "global"}),
    "Frankfurt rain": (STATIONS["Frankfurt rain"], {}),
    "Toulouse temperature": (STATIONS["Toulouse temperature"], {}),
    "KNMI temperature": (STATIONS["KNMI temperature"], {}),
    **{name: (data, {}) for name, data in WITHOUT_MEMBERS.items()},
}
#: On the same test cases. For SURFRAD they are the means over its seven stations.
PUBLISHED = {
    "Axams rain": {"Published: forest": "0.742"},
    "SURFRAD irradiance": {"Published: network": "49.7", "Published: Bernstein network": "48.3"},
}
LEARNED = ("auto", "boosting", "forest", "network")
R_DATA = ("innsbruck_temperature", "innsbruck_precipitation", "srft", "wind")
R_PACKAGES = {"crch": "crch", "ensembleMOS": "emos", "ensembleBMA": "bma", "qmap": None}


def chains_for(name, data, shared):
    """The options follow from the quantity and the kind of data, and were not chosen by these scores."""
    rain, wind, years = "rain" in name, "wind" in name, name.startswith(("Innsbruck", "Frankfurt"))
    emos = ("emos", data.emos | {key: value for key, value in shared.items() if key != "pooling"})
    alone = {
        "bias-correction": {"mode": "multiplicative"} if rain else {},
        "quantile-mapping": {},
        "member-by-member": {},
        "reliability": {"min_count": 20},
        "superensemble": {},
        "bma": {"distribution": "zero-gamma" if rain else "gamma"} if rain or wind else {},
        "emos": {"pooling": "local", **data.emos},
    }
    alone["bma"] |= {"members": "distinct"} if "UWME" in name else {"members": "systems"} if "Toulouse" in name else {}
    chains = {f"`{method}`": [(method, {})] for method in LEARNED}
    chains["`network` for quantiles"] = "SURFRAD" in name and [("network", {"output": "quantiles"})]
    for method, options in alone.items():
        chains[f"`{method}`"] = (name not in WITHOUT_MEMBERS or method == "emos") and [(method, options | shared)]
    chains["`decaying-average`"] = name not in WITHOUT_MEMBERS and [("decaying-average", {})]
    chains |= {f"`{method}`": [(method, {})] for method in ("isotonic", "samos")}
    chains["`emos`, shrunk (the default)"] = [emos]
    chains["`emos` with an annual cycle"] = years and [("emos", emos[1] | {"harmonics": 2})]
    chains["`emos` by system"] = "Toulouse" in name and [("emos", {"predictor": "systems"})]
    chains["`bayesian-multimodel`"] = "Toulouse" in name and [("bayesian-multimodel", {})]
    for method in ("raft", "ecc", "schaake", "gaussian-copula"):
        chains[f"`emos`, then `{method}`"] = "KNMI" in name and [emos, (method, {})]
    chains["`auto`, then `raft`"] = "KNMI" in name and [("auto", {}), ("raft", {})]
    return chains


def loaded(name, data):
    forecast, truth = data.load()
    if name == "Airport wind":  # the R packages' rows are those that have every member
        gaps = np.ma.getmaskarray(forecast.data).any(axis=1, keepdims=True)
        forecast = forecast.copy(np.ma.masked_where(np.broadcast_to(gaps, forecast.shape), forecast.data))
    return forecast, truth


def column(name, data, shared):
    """The CRPS by row; and for KNMI's members the energy score of the 48 hours."""
    cells, energy = {}, {}
    for row, steps in chains_for(name, data, shared).items():
        cells[row] = ""
        if not steps:
            continue
        chain = ppframe.Pipeline([ppframe.create(method, **options) for method, options in steps])
        try:
            given = {"test_from": data.test_from, "predictors": data.predictors() if steps[0][0] in LEARNED else None}
            result = ppframe.backtest(chain, *loaded(name, data), notice="2h", **given)
        except ppframe.InputError:
            cells[row] = "too few"
            continue
        raw, *_, last = result.stages
        cells[row] = f"{last.score:.{1 if raw.score > 10 else 3}f}" + (f" ({last.lost} lost)" if last.lost else "")
        cells |= (
            {}
            if last.lost
            else {"Raw ensemble": f"{raw.score:.{1 if raw.score > 10 else 3}f}", "Cases": f"{raw.cases:,}"}
        )
        for key, stage in (("Raw ensemble", raw), (row, last)):
            if "KNMI" in name and stage.forecast.coords("realization"):
                energy[key] = f"{ppframe.verify('energy-score', stage.forecast, result.truth).value:.2f}"
    return cells, energy


def best_of(package, fits):
    """Its lowest score among the fits that forecast every case."""
    if "overall" in fits:
        return fits["overall"].get(f"{R_PACKAGES[package]}_crps")
    found = [each for key, value in fits.items() if key.startswith(package) for each in np.atleast_1d(value)]
    whole = [each for each in found if each.get("n_test", fits["n_test"]) == fits["n_test"]]
    return min((each.get("test_crps_mm") or each["test_crps"] for each in whole), default=None)


def column_of(name):
    logging.disable(logging.WARNING)
    return column(name, *DATA[name])


def options_of(row):
    """Every option that the row sets, with the data sets that it is set for unless those are all."""
    run = {name: steps for name, given in DATA.items() if (steps := chains_for(name, *given).get(row))}
    where = defaultdict(list)
    for name, steps in run.items():
        for key, value in (item for _, options in steps for item in options.items()):
            where[f"`{key} = {json.dumps(value)}`".replace('"size":', "size =")].append(name)
    said = defaultdict(list)
    for option, names in where.items():
        said["" if len(names) == len(run) else f"{', '.join(names)}: "].append(option)
    return ". ".join(names + ", ".join(options) for names, options in sorted(said.items())) or "None"


def main():
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:  # the last takes longest
        results = dict(reversed(list(zip(list(DATA)[::-1], pool.map(column_of, list(DATA)[::-1]), strict=True))))
    columns = {name: cells for name, (cells, _) in results.items()}
    columns["KNMI energy score"] = results["KNMI temperature"][1]
    fits = json.loads(reference("reference", "fits.json").read_text())
    for name, key in zip(DATA, R_DATA, strict=False):
        columns[name] |= {f"R: {each}": f"{best:.3f}" for each in R_PACKAGES if (best := best_of(each, fits[key]))}
        if "idr" in fits[key]:
            columns[name]["R: isodistrreg, by its Python port"] = f"{fits[key]['idr']['test_crps']:.3f}"
    for name, published in PUBLISHED.items():
        columns[name] |= published
    rows = dict.fromkeys(
        ["`auto`", "Raw ensemble", *(row for cells in columns.values() for row in cells if row != "Cases"), "Cases"]
    )
    print(f"| | {' | '.join(columns)} |\n{'| --- ' * (len(columns) + 1)}|")
    for row in rows:
        print(f"| {row} | {' | '.join(cells.get(row, '') for cells in columns.values())} |")
    print("\n| Row | Options |\n| --- | --- |")
    for row in (row for row in rows if row.startswith("`")):
        print(f"| {row} | {options_of(row)} |")


if __name__ == "__main__":
    main()
