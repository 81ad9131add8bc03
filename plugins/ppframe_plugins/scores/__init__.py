"""Scores and diagnostics other than the CRPS.

These modules are loaded for `ppframe --help`, so each imports NumPy only within its methods.
"""

import ppframe
from ppframe_plugins.scores import divergences, errors, events, histograms, joint, likelihood, spread


@ppframe.hookimpl
def ppframe_plugins() -> list[type[ppframe.Scorer]]:
    groups = (errors, spread, events, likelihood, histograms, divergences, joint)
    return [scorer for group in groups for scorer in group.SCORERS]


@ppframe.hookimpl
def ppframe_report_scorers() -> list[ppframe.Scorer]:
    return [
        histograms.PitHistogram(),
        events.ReliabilityDiagram(quantile=0.1, event="at-or-below"),
        events.ReliabilityDiagram(quantile=0.5),
        events.ReliabilityDiagram(quantile=0.9),
        errors.Mae(),
        errors.Rmse(),
        errors.Bias(),
        spread.SpreadError(),
        spread.Coverage(),
        joint.EnergyScore(),
        joint.VariogramScore(),
    ]
