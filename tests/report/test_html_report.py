"""The report, as a browser sees it."""

import html
import json
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import quantfield as qf
from quantfield.report import description, page
from quantfield.validation.models import as_fitted

MARKUP = "<img src=x onerror=\"document.title='ran'\"> $\\frac$ {{ 7*7 }} &amp;"
CLOSING = "</pre></title><script>document.title='ran'</script>"
PROBE = """<script>addEventListener("load", () => { document.documentElement.dataset.seen =
JSON.stringify({title: document.title, text: document.body.textContent,
  scripts: document.scripts.length, wide: document.body.scrollWidth > innerWidth,
  images: [...document.images].map(image => image.naturalWidth > 0),
  anchors: [...document.links].map(link => !!document.querySelector(link.hash))}); });</script>"""


def sites(rows=60):
    generator = np.random.default_rng(0)
    east, north, cover = generator.uniform(0, 100, (3, rows))
    value = 3 + np.sin(east / 20) + cover / 100 + 0.2 * generator.normal(size=rows)
    return pd.DataFrame({"east": east, "north": north, "cover": cover, "value": value})


def in_chromium(source, folder):
    """What a script sees once the page has loaded. The page's own ban on scripts is lifted."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("Chromium is not on PATH")
    source = re.sub(r'<meta http-equiv="Content-Security-Policy"[^>]*>', PROBE, source)
    (folder / "probed.html").write_text(source, encoding="utf-8")
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--dump-dom",
    ]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    flags += [f"--user-data-dir={folder / 'profile'}", (folder / "probed.html").as_uri()]
    dom = subprocess.run([browser, *flags], capture_output=True, timeout=120, check=True).stdout
    return json.loads(html.unescape(re.search(r'data-seen="([^"]*)"', dom.decode())[1]))


class Parsed(HTMLParser):
    """The tags and the text that a parser finds in a page."""

    def __init__(self, source):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """The report of a loaded fit, with markup wherever a user's text goes."""
    tmp_path = tmp_path_factory.mktemp("report")
    data = sites().rename(columns={"value": MARKUP}).assign(kind=["plain", CLOSING] * 30)
    data.loc[0, MARKUP] = np.nan
    model = qf.LinearQR(f"`{MARKUP}` ~ cover + kind", coords=("east", "north"))
    model.fit(data).save(tmp_path / "fit.qf")
    path = qf.load(tmp_path / "fit.qf").report(tmp_path / "r.html", title=CLOSING, command=MARKUP)
    return path.read_text(encoding="utf-8")


def test_text_stays_text(source):
    parsed = Parsed(source)
    images = [attributes for tag, attributes in parsed.tags if tag == "img"]
    assert len(images) == 5 and all(image["src"].startswith("data:") for image in images)
    assert not any("onerror" in attributes for _, attributes in parsed.tags)
    for text in (MARKUP, CLOSING, "1 of 60 rows were dropped", "intervals held", "CRPS"):
        assert text in parsed.text
    assert "<script" not in source and "default-src 'none'" in source
    assert set(re.findall(r'(?:src|href)="(#|data:|[^"]*)', source)) == {"#", "data:"}


def test_a_browser_shows_the_whole_page(source, tmp_path):
    seen = in_chromium(source, tmp_path)
    assert seen["title"] == CLOSING and seen["scripts"] == 1 and not seen["wide"]
    assert seen["images"] == [True] * 5 and seen["anchors"] == [True] * 6
    for text in (MARKUP, CLOSING, "1 of 60 rows were dropped", "intervals held", "CRPS"):
        assert text in seen["text"]


def test_a_kriging_report_has_its_map_and_the_validation_given(tmp_path):
    model = qf.Kriging("value ~ 1", family="gaussian", kernel="exponential", transform="none")
    result = qf.validate(model, sites(), 2, block_size=30)
    source = model.fit(sites()).report(tmp_path / "r.html", validation=result).read_text("utf-8")
    assert "Predicted quantiles" in source and "blocks of side 30" in source
    assert f"{result.crps:.5g}" in source


@pytest.mark.parametrize(
    "model",
    [
        qf.LocalQR("log(value) ~ cover", bandwidth=[30], kernel="uniform"),
        qf.Kriging("value", crs=28992, family=qf.families.Student(4), kernel=qf.kernels.Matern()),
    ],
)
def test_the_code_shown_rebuilds_the_model(model):
    assert eval(description.source_of(model), {"qf": qf}) == model


@pytest.mark.parametrize("column", [None, "side"])
def test_refits_see_the_same_limits_and_coordinates(column):
    data = sites().rename(columns={"east": "e", "north": "n"}).assign(side=["left", "", ""] * 20)
    if column is None:
        data["value"] = np.where(data.side == "left", "<", "") + data.value.astype(str)
    options = {"family": "gaussian", "kernel": "exponential", "transform": "none"}
    fit = qf.Kriging("value ~ 1", ("e", "n"), censored=column, **options).fit(data)
    model, frame = as_fitted(fit)
    again = model.fit(frame).sample
    np.testing.assert_array_equal(again.censoring, fit.sample.censoring)
    np.testing.assert_allclose(again.response, fit.sample.response, rtol=1e-15)


def test_a_wrapped_notice_is_left_out_of_the_summary():
    model = qf.Kriging("value ~ 1", family="gaussian", kernel="exponential", transform="none")
    fit = model.fit(sites())
    fit.notices = ()
    without = str(fit.summary()).strip()
    fit.notices = ("A long-winded notice (of many words). " * 6, "A short one.")
    assert "long-winded" in fit.summary() and fit.notices[0] not in fit.summary()
    assert description.summary_without_notices(fit) == without


def test_a_large_fit_is_refitted_once(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "MOST_ROWS_FOR_FOLDS", 50)
    source = qf.LinearQR("value ~ 1").fit(sites()).report(tmp_path / "r.html").read_text("utf-8")
    assert "scored on 12 rows" in source and "RMSE of the mean" in source


def test_a_large_fit_holds_out_whole_sites(monkeypatch):
    monkeypatch.setattr(page, "MOST_ROWS_FOR_FOLDS", 50)
    fit = qf.LinearQR("value", coords=("east", "north")).fit(pd.concat([sites()] * 3))
    folds = page._usual_folds(fit.sample, 0)["folds"].reshape(3, -1)
    assert (folds == folds[0]).all() and (folds[0] != "fitted").sum() == 12


def test_too_few_rows_for_calibration_is_said_and_a_mistake_keeps_the_old_page(tmp_path):
    fit, path = qf.LinearQR("value ~ cover").fit(sites(3)), tmp_path / "r.html"
    source = fit.report(path).read_text("utf-8")
    assert "Calibration could not be measured" in source
    with pytest.raises(qf.InputError, match="no column"):
        fit.report(path, folds="absent")
    assert path.read_text("utf-8") == source
