import json

import ppframe


def test_a_plugin_keeps_a_flag_that_ppframe_has_too(cli):
    forecast, truth = ppframe.samples.ensemble(runs=6, leads=(24, 48, 72), points=3)
    right = ppframe.verify(ppframe.create("convergence-index", tolerance=0.5), forecast, truth).value
    truth.coord("time").points = truth.coord("time").points + 300
    for cube, name in ((forecast, "f.nc"), (truth, "t.nc")):
        ppframe.save(cube, name)
    status, printed, said = cli(
        "convergence-index --json --forecast f.nc --truth t.nc --tolerance 0.5 --ppframe-tolerance 5min"
    )
    assert status == 0, said
    assert right in json.loads(printed).values()
