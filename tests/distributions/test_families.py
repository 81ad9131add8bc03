import csv

import numpy as np
import pytest

from ppframe.forms import Distribution


def test_normal_crps_is_exact_in_the_far_tails(reference):
    with (reference / "reference/scores.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["family"] in ("normal", "censored_normal")]
    assert len(rows) > 100
    for row in rows:
        values = np.array([[row["location"]], [row["scale"]]], float)
        limits = float(row["lower"] or "-inf"), float(row["upper"] or "inf")
        score = Distribution("normal").crps(values, np.array([float(row["y"])]), limits)
        assert score[0] == pytest.approx(float(row["crps_exact"]), rel=1e-9, abs=1e-14), row
