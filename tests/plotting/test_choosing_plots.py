"""`fit.plot` finds a plot by its name."""

import pytest
from matplotlib.figure import Figure

import quantfield as qf


def test_plots_are_found_by_name():
    fit = qf.LinearQR("zinc ~ dist").fit(qf.datasets.meuse())
    assert isinstance(fit.plot(), Figure)
    with pytest.raises(qf.InputError, match="no plot 'pie'.*Choose from"):
        fit.plot("pie")
    with pytest.raises(qf.InputError, match="Its options are"):
        fit.plot(colour="red")
