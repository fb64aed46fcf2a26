"""The registry of the kinds of fit."""

import pytest

import quantfield as qf
from quantfield.base import kinds


@pytest.mark.parametrize("kind", kinds.BUILT_IN)
def test_a_built_in_kind_leads_to_its_own_classes_and_plots(kind):
    assert kinds.fit_class(kind).kind == kind
    assert kinds.fit_class(kind).model_class is kinds.model_class(kind)
    assert kinds.built_in_plots(kind)


def test_a_subclass_cannot_take_over_a_built_in_kind():
    class Impostor(qf.Fit):
        kind = "linear"

    assert kinds.fit_class("linear") is qf.regression.LinearFit


def test_a_fit_with_no_kind_is_not_saved(tmp_path):
    fit = qf.LinearQR("zinc").fit(qf.datasets.meuse())
    fit.kind = qf.Fit.kind
    with pytest.raises(qf.InputError, match="has no kind"):
        fit.save(tmp_path / "fit.qf")
    assert not list(tmp_path.iterdir())
