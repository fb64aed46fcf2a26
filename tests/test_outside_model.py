"""The model of docs/extending.md, run as it is printed, works with everything else."""

import re
from contextlib import chdir
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import rasterio
from matplotlib.figure import Figure

import quantfield as qf
from quantfield.base import Sample, column_option, kinds

PAGE = Path(__file__).parent.parent / "docs" / "extending.md"
(RECIPE,) = re.findall(r"^```python\n(.*?)^```", PAGE.read_text(encoding="utf-8"), re.M | re.S)


@pytest.fixture(scope="module")
def recipe(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recipe")
    names = {"__name__": __name__, "folder": folder}
    with chdir(folder):
        exec(compile(RECIPE, PAGE.name, "exec"), names)
    return SimpleNamespace(**names)


def nearest_mean(data, x, y):
    return data.zinc[np.hypot(data.x - x, data.y - y).nsmallest(10).index].mean()


def test_the_recipe_imports_only_public_paths():
    paths = set(re.findall(r"^(?:from|import) (quantfield\S*)", RECIPE, re.M))
    assert paths == {"quantfield", "quantfield.base"}


def test_it_maps(recipe):
    x, y = 179_525, 330_525
    with rasterio.open(recipe.folder / "zinc.tif") as raster:
        assert raster.descriptions == ("q0.05", "q0.5", "q0.95", "p_gt_500")
        assert raster.crs.to_epsg() == 28992
        median = raster.read(2)[raster.index(x, y)]
    assert median == pytest.approx(nearest_mean(recipe.meuse, x, y), rel=1e-6)


def test_it_validates(recipe):
    held = recipe.scores.predictions
    assert len(held) == len(recipe.meuse)
    others = recipe.meuse[held.fold != held.fold.iloc[0]]
    expected = nearest_mean(others, *recipe.meuse.loc[0, ["x", "y"]])
    assert held["q0.5"].iloc[0] == pytest.approx(expected)


def test_it_loads(recipe):
    loaded, cells = qf.load(recipe.folder / "zinc.qf"), qf.datasets.meuse_grid()
    assert type(loaded) is recipe.NearestFit and loaded.model == recipe.model
    np.testing.assert_array_equal(
        loaded.predict(cells).quantile(0.9), recipe.fit.predict(cells).quantile(0.9)
    )


def test_it_reports(recipe):
    page = (recipe.folder / "zinc.html").read_text(encoding="utf-8")
    for text in ("The 10 nearest of 155 sites", "Predicted quantiles", "intervals held"):
        assert text in page
    assert "could not be" not in page


def test_loading_without_its_module_says_what_to_do(recipe, monkeypatch):
    monkeypatch.setattr(kinds, "_registered", {})
    with pytest.raises(qf.InputError, match="'nearest'.*import the module"):
        qf.load(recipe.folder / "zinc.qf")


def test_it_has_only_the_plots_and_abilities_that_it_lists(recipe, monkeypatch):
    with pytest.raises(qf.InputError, match="NearestFit has no plots"):
        recipe.fit.plot()
    with pytest.raises(qf.InputError, match="fresh= applies only to a joint model, not nearest"):
        recipe.fit.grid(fresh=True)
    figure = Figure()
    monkeypatch.setattr(recipe.NearestFit, "plots", {"mine": lambda fit: figure})
    assert recipe.fit.plot() is figure


def test_a_column_option_is_declared_once(recipe, tmp_path):
    @dataclass(frozen=True)
    class Surveyed(recipe.Nearest):
        survey: str | None = column_option(at_targets=True)

    model = Surveyed("zinc", survey="ffreq")
    data = recipe.meuse.assign(ffreq=recipe.meuse.ffreq.mask(recipe.meuse.index < 5))
    assert len(qf.validate(model, data).predictions) == 150
    fit = model.fit(data)
    with pytest.raises(qf.InputError, match="needs 'ffreq' at every cell"):
        fit.grid(cell=200)
    assert fit.grid(cell=200, fixed={"ffreq": 1})["q0.5"].notnull().any()
    page = fit.report(tmp_path / "r.html").read_text(encoding="utf-8")
    assert re.search(r">ffreq</td>\s*<td[^>]*>survey<", page)


@pytest.mark.parametrize("has_coords", [True, False])
def test_a_model_that_states_no_roles_is_read_by_its_fields(recipe, tmp_path, has_coords):
    class PlainFit(recipe.NearestFit):
        def predict(self, new, *, progress=False):
            rows, y = self.sample.targets(new).rows, self.sample.response
            mean = np.full(rows.present.sum(), np.average(y, weights=self.sample.weights))
            return recipe.NormalPrediction(rows, mean, np.full_like(mean, y.std()))

    @dataclass(frozen=True)
    class Plain(qf.Model):
        formula: str
        weights: str | None = None
        count = 0

        def fit(self, data, **options):
            return PlainFit(self, Sample.learn(self.formula, data, weights=self.weights), ())

    @dataclass(frozen=True)
    class Placed(Plain):
        coords: tuple | None = ("e", "n")
        crs: str | None = None

        def fit(self, data, **options):
            options = {"spatial": True, "coords": self.coords, "weights": self.weights}
            return PlainFit(self, Sample.learn(self.formula, data, **options), ())

    data = recipe.meuse.rename(columns={"x": "e", "y": "n"})
    data.loc[0, "e"] = np.nan
    model = (Placed if has_coords else Plain)("zinc", weights="elev")
    result = qf.validate(model, data)
    assert len(result.predictions) == (154 if has_coords else 155)
    assert result.baseline.weights == "elev"
    page = model.fit(data).report(tmp_path / "r.html").read_text(encoding="utf-8")
    assert "intervals held" in page
    assert ("Predicted quantiles" in page) == has_coords
