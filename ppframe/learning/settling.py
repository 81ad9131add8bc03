"""The family, the transform and the limits that suit a quantity: from its name, or else from its values."""

from typing import Any

import numpy as np

from ppframe.contract.climate import Climate

#: An unnamed quantity that is often 0, and whose other values are this skewed, is treated as rain is.
_SKEWED = 1.5


def settled_options(method: Any, climate: Climate) -> dict[str, Any]:
    limits, family, transform = method.limits, "normal", None
    if climate.known:
        family, transform = climate.known.family, climate.known.transform
    elif climate.has_mass_at_zero and (limits or (0,))[0] == 0:
        positive = (sample := climate.sample())[sample > 0]
        is_skewed = np.mean((positive - positive.mean()) ** 3) > _SKEWED * positive.std() ** 3
        limits = limits or (0.0, climate.limits[1])
        family, transform = ("censored-logistic", "sqrt") if is_skewed else ("censored-normal", None)
    elif np.isfinite(climate.limits).any():
        family = "censored-normal"
    chosen, steps = getattr(method, "distribution", None), np.diff(climate.leads)
    # A family that is skewed already is not meant for a transformed scale.
    suits = transform == "sqrt" and (limits or climate.limits)[0] >= 0
    is_symmetric = (chosen or "t").removeprefix("censored-").removeprefix("truncated-") in ("normal", "logistic", "t")
    options = {"limits": limits, "transform": method.transform or ("sqrt" if suits and is_symmetric else "none")}
    if method.lead_step is None and "surroundings" not in method.without:
        options["lead_step"] = float(np.sort(steps)[(len(steps) - 1) // 2]) if steps.size else 0.0
    return options | ({"distribution": chosen or family} if "distribution" in method.declared else {})
