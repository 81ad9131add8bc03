"""Print each method's out-of-sample CRPS on the real station data, beside the R packages', as a Markdown table.

Usage: PPFRAME_REFERENCE_DATA=FOLDER python benchmarks/skill.py
"""

import json
import logging
from dataclasses import replace

import numpy as np

import ppframe
from stations import STATIONS, reference

# The first four are split and pooled as they were for the R packages.
DATA = {
    "Innsbruck temperature": (STATIONS["Innsbruck temperature"], {}),
    "Innsbruck rain": (STATIONS["Innsbruck rain"], {}),
    "UWME temperature": (STATIONS["UWME temperature"], {"pooling": "global", "training": {"size": 25}}),
    "Airport wind": (replace(STATIONS["Airport wind"], test_from="2007-12-25"), {"pooling": "global"}),
    "Frankfurt rain": (STATIONS["Frankfurt rain"], {}),
    "Toulouse temperature": (STATIONS["Toulouse temperature"], {}),
    "KNMI temperature": (STATIONS["KNMI temperature"], {}),
}
R_DATA = ("innsbruck_temperature", "innsbruck_precipitation", "srft", "wind")
R_PACKAGES = {"crch": "crch", "ensembleMOS": "emos", "ensembleBMA": "bma", "qmap": None}


def chains_for(name, data, shared):
    """The options follow from the quantity and the kind of data, and were not chosen by these scores."""
    rain, wind, years = "rain" in name, "wind" in name, name.startswith(("Innsbruck", "Frankfurt"))
    emos = ("emos", data.emos | {key: value for key, value in shared.items() if key != "pooling"})
    alone = {
        "bias-correction": {"mode": "multiplicative" if rain else "additive"},
        "quantile-mapping": {},
        "member-by-member": {},
        "reliability": {"min_count": 20},
        "superensemble": {},
        "bma": {"distribution": "zero-gamma" if rain else "gamma" if wind else "normal"},
        "emos": {"pooling": "local", **data.emos},
    }
    alone["bma"] |= {"members": "distinct" if "UWME" in name else "systems" if "Toulouse" in name else "exchangeable"}
    chains = {f"`{method}`": [(method, options | shared)] for method, options in alone.items()}
    chains["`emos`, shrunk (the default)"] = [emos]
    chains["`emos` with an annual cycle"] = years and [("emos", emos[1] | {"harmonics": 2})]
    chains["`emos` by system"] = "Toulouse" in name and [("emos", {"predictor": "systems"})]
    chains["`bayesian-multimodel`"] = "Toulouse" in name and [("bayesian-multimodel", {})]
    for method in ("raft", "ecc", "schaake", "gaussian-copula"):
        chains[f"`emos`, then `{method}`"] = "KNMI" in name and [emos, (method, {})]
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
            result = ppframe.backtest(chain, *loaded(name, data), test_from=data.test_from, notice="2h")
        except ppframe.InputError:
            cells[row] = "too few"
            continue
        raw, *_, last = result.stages
        cells[row] = f"{last.score:.3f}" + (f" ({last.lost} lost)" if last.lost else "")
        cells |= {} if last.lost else {"Raw ensemble": f"{raw.score:.3f}", "Cases": f"{raw.cases:,}"}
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


def main():
    logging.disable(logging.WARNING)
    results = {name: column(name, *given) for name, given in DATA.items()}
    columns = {name: cells for name, (cells, _) in results.items()}
    columns["KNMI energy score"] = results["KNMI temperature"][1]
    fits = json.loads(reference("reference", "fits.json").read_text())
    for name, key in zip(DATA, R_DATA, strict=False):
        columns[name] |= {f"R: {each}": f"{best:.3f}" for each in R_PACKAGES if (best := best_of(each, fits[key]))}
        if "idr" in fits[key]:
            columns[name]["R: isodistrreg, by its Python port"] = f"{fits[key]['idr']['test_crps']:.3f}"
    rows = dict.fromkeys(["Cases", "Raw ensemble", *columns["Innsbruck temperature"]])
    print(f"| | {' | '.join(columns)} |\n{'| --- ' * (len(columns) + 1)}|")
    for row in rows:
        print(f"| {row} | {' | '.join(cells.get(row, '') for cells in columns.values())} |")


if __name__ == "__main__":
    main()
