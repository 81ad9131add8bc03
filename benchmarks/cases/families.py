"""What a local fit costs with each family and loss, beside the normal one by CRPS."""

import ppframe
from harness import Row, timed
from ppframe import samples

#: The quantity that suits each family, and the most times the normal's cost that it may take.
FAMILIES = {
    "logistic": ("temperature", 10),
    "truncated-normal": ("wind", 10),
    "truncated-logistic": ("wind", 10),
    "censored-normal": ("rain", 10),
    "censored-logistic": ("rain", 10),
    "log-normal": ("wind", 10),
    "t": ("temperature", 200),
    "skew-logistic": ("temperature", 200),
    "gamma": ("wind", 200),
    "gev": ("wind", 200),
    "censored-gev": ("rain", 200),
    "censored-shifted-gamma": ("rain", 200),
}


def seconds_a_point(quantity, side, **options):
    forecast, truth = samples.ensemble(runs=30, points=(side, side), members=12, quantity=quantity)
    emos = ppframe.create("emos", pooling="local", **options)
    return timed(lambda: emos.fit(forecast, truth), 2)[1] / side**2


def families():
    """Times are for 10,000 points; the slow families are timed on 2,500."""
    normal = 10_000 * seconds_a_point("temperature", 100)
    for name, (quantity, most) in FAMILIES.items():
        for loss in ("crps", "log"):
            seconds = 10_000 * seconds_a_point(quantity, 100 if most == 10 else 50, distribution=name, loss=loss)
            yield Row(f"Local {name} fit by {loss}, 100 × 100 × 12 × 30", seconds, "normal", normal, 1 / most)


CASES = (families,)
