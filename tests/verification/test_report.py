import base64
import html
import re
import tomllib
from xml.etree import ElementTree

import numpy as np
import pytest

import ppframe
from helpers import Shift, filled
from ppframe import InputError, Pipeline, samples
from ppframe.verification import plots, verify, write_report

HOSTILE = "<script>$\\x$&"
FORECAST, TRUTH = samples.ensemble(runs=70, leads=(6, 12, 18), points=3)


def words(path):
    page = path.read_text(encoding="utf-8")
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", page[page.index("<body>") :])).split())


def test_the_page_opens_with_the_answer_and_needs_no_other_file(tmp_path):
    forecast, truth = FORECAST.copy(), TRUTH.copy()
    for cube in (forecast, truth):
        cube.coord("station").points = [HOSTILE, "_b", "Tromsø"]
        cube.attributes["title"] = HOSTILE
    chain = Pipeline([ppframe.create("emos", training={"size": 20}, limits=(0, np.inf)), ppframe.create("ecc", seed=2)])
    chains = {"poor": Pipeline([Shift(pooling="global")]), HOSTILE: chain}
    result = ppframe.backtest(chains, forecast, truth, test_from="2024-01-25")
    result.report(tmp_path / "r.html")

    page, said = (tmp_path / "r.html").read_text(encoding="utf-8"), words(tmp_path / "r.html")
    raw, best, _ = result.stages
    assert f"{HOSTILE} is {1 - best.score / raw.score:.1%} better than the raw forecast" in said[:150]
    assert "Chance is unlikely" in said[:300] and "Energy score" in said and "Not shown" not in said
    assert "<script" not in page and "http:" not in page and "https:" not in page
    pictures = re.findall(r'src="data:image/svg\+xml;base64,([^"]*)"', page)
    assert len(pictures) == page.count("src=") == 5
    for picture in pictures:
        assert not ElementTree.fromstring(base64.b64decode(picture)).findall(".//{*}script")
    steps = tomllib.loads(html.unescape(re.findall(r"<pre>(.*?)</pre>", page, re.DOTALL)[1]))["step"]
    assert tuple(ppframe.create(step.pop("method"), **step) for step in steps) == chain.steps


@pytest.mark.parametrize(
    ("runs", "shift", "verdicts"),
    [
        (30, -3, ["worse than the reference", "Chance is unlikely"]),
        (30, 0, ["scores the same as the reference", "could be chance"]),
        (2, -3, ["too few runs", "Not shown: reliability-diagram"]),
    ],
)
def test_the_page_is_honest_about_bad_or_thin_results(tmp_path, runs, shift, verdicts):
    reference, truth = samples.ensemble(runs=runs, points=(3, 4))
    write_report(tmp_path / "r.html", "mae", reference.copy(reference.data + shift), truth, reference=reference)
    assert [verdict for verdict in verdicts if verdict in words(tmp_path / "r.html")] == verdicts


def test_the_page_says_why_it_doubts_an_interval_that_excludes_zero(tmp_path, monkeypatch):
    monkeypatch.setattr("ppframe.verification.report.page.CONFIDENCE", 1.0)  # which no test can reach
    reference, truth = samples.ensemble(runs=30, points=2)
    write_report(tmp_path / "r.html", "mae", reference.copy(reference.data - 3), truth, reference=reference)
    assert re.search(r"could be chance.*?%, but a test gives p = \d", words(tmp_path / "r.html"))


def test_the_figures_draw_the_results():
    result = verify("crps", FORECAST, TRUTH, reference="climatology", by="lead", intervals=True)
    score, skill = plots.scores(result).axes
    np.testing.assert_array_equal(score.lines[1].get_ydata(), result.by_group["climatology"]["crps"])
    np.testing.assert_array_equal(skill.lines[0].get_xydata().T, [(6, 12, 18), result.by_group["forecast"]["skill"]])

    result = verify("rank-histogram", FORECAST, TRUTH)
    figure = plots.histograms(result)
    assert [bar.get_height() for bar in figure.axes[0].patches] == result.overall["forecast"]["frequency"]
    assert figure._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="rank-histogram does not give a ROC curve"):
        plots.roc(result)

    result = verify("roc", FORECAST, TRUTH)
    assert np.trapezoid(*plots.roc(result).axes[0].lines[0].get_xydata().T[::-1]) == pytest.approx(result.value)

    (panel,) = plots.trajectory({"raw": FORECAST}, TRUTH, run="2024-01-03", site="synthetic-2").axes
    np.testing.assert_allclose([line.get_ydata() for line in panel.lines[:10]], filled(FORECAST)[2, :, :, 1].T)
    np.testing.assert_allclose(panel.lines[-1].get_ydata(), filled(TRUTH)[6:9, 1])


def test_a_map_puts_each_cell_in_its_place_across_the_meridian():
    forecast, truth = samples.ensemble(runs=20, points=(3, 4))
    for cube in (forecast, truth):
        cube.coord("longitude").points = [0, 1, 358, 359]
    skill = verify("mae", forecast, truth, reference="climatology", by="point").to_cubes().extract_cube("skill")
    forecast.transpose([0, 1, 3, 2])
    figure = plots.skill_map(verify("mae", forecast, truth, reference="climatology", by="point"))
    (mesh,) = figure.axes[0].collections
    np.testing.assert_allclose(mesh.get_array(), skill.data[0][:, [2, 3, 0, 1]])
    assert mesh.get_coordinates()[0, :, 0].tolist() == [-2.5, -1.5, -0.5, 0.5, 1.5]


def test_the_scorecard_has_the_skill_of_each_lead_and_station(tmp_path):
    shifts = {"half": 0.5, "none": 1.0}
    truths = filled(ppframe.create("bias").score(FORECAST, TRUTH))[:, :, None]
    rivals = {name: FORECAST.copy(FORECAST.data - share * truths) for name, share in shifts.items()}
    write_report(tmp_path / "r.html", "crps", rivals, TRUTH, reference=FORECAST)
    card = words(tmp_path / "r.html").partition("Scorecard")[2]
    scores = [filled(ppframe.create("crps").score(each, TRUTH)) for each in (FORECAST, rivals["none"], rivals["half"])]
    for place, where in (("Everywhere", slice(None)), ("synthetic-2", slice(1, 2))):
        raw, best, second = (each[..., where].mean(axis=(0, 2), dtype=float) for each in scores)
        rows = (" ".join(f"{skill:.1%}" for skill in 1 - each / raw) for each in (best, second))
        assert "{}none {} half {}".format(place, *rows) in card


def test_a_lazy_grid_with_many_leads_has_quarters_and_ranges_on_its_scorecard(tmp_path):
    forecast, truth = samples.ensemble(runs=3, leads=range(1, 13), points=(4, 6), members=3)
    better = forecast.copy()
    better.data[..., 2:, :3] -= filled(ppframe.create("bias").score(forecast, truth))[:, :, None, 2:, :3]
    write_report(
        tmp_path / "r.html",
        "crps",
        better.copy(better.lazy_data()),
        truth,
        reference=forecast.copy(forecast.lazy_data()),
    )
    card = words(tmp_path / "r.html").partition("Scorecard")[2]
    assert card.startswith(" 1–2 h3–4 h") and "South-west 0.0% 0.0%" in card and "North-west 0.0%" not in card


def test_opposite_biases_get_no_size_in_the_headline(tmp_path):
    level = FORECAST.data - ppframe.verify("bias", FORECAST, TRUTH).value
    write_report(tmp_path / "r.html", "bias", FORECAST.copy(level - 2), TRUTH, reference=FORECAST.copy(level + 1))
    assert "forecast is worse than the reference" in words(tmp_path / "r.html")
    assert "Not shown: scorecard" in words(tmp_path / "r.html")
