"""Filling in the options of a learned method that were left unset."""

from typing import Any

import numpy as np

from ppframe.contract.climate import Climate


def settled_options(method: Any, climate: Climate) -> dict[str, Any]:
    family, transform, limits = climate.usual
    limits = method.limits or limits
    chosen, steps = getattr(method, "distribution", None), np.diff(climate.leads)
    # A family that is skewed already is not meant for a transformed scale.
    suits = transform == "sqrt" and (limits or climate.limits)[0] >= 0
    is_symmetric = (chosen or "t").removeprefix("censored-").removeprefix("truncated-") in ("normal", "logistic", "t")
    options: dict[str, Any] = {
        "limits": limits,
        "transform": method.transform or ("sqrt" if suits and is_symmetric else "none"),
    }
    for units in ("K", climate.known.units) if climate.known and not method.to_standard else ():
        if (own := climate.in_own_units(np.array([0.0, 1.0]), units)) is not None:
            options["to_standard"] = tuple(float(f"{each / (own[1] - own[0]):.12g}") + 0.0 for each in (1, -own[0]))
            break
    if method.lead_step is None and "surroundings" not in method.without:
        options["lead_step"] = float(np.sort(steps)[(len(steps) - 1) // 2]) if steps.size else 0.0
    return options | ({"distribution": chosen or family} if "distribution" in method.declared else {})
