"""The copulas and the structures' loops, by name."""

from quantfield.joint.copulas.clayton import CLAYTON
from quantfield.joint.copulas.closed import autoregressive_terms, exchangeable_terms
from quantfield.joint.copulas.gumbel import GUMBEL
from quantfield.joint.copulas.neighbor import neighbor_terms
from quantfield.joint.copulas.spectral import spectral_terms

ELLIPTICAL = ("gaussian", "t")
PAIRS = {"gumbel": GUMBEL, "clayton": CLAYTON}
LOOPS = {
    "spectral": spectral_terms,
    "neighbor": neighbor_terms,
    "exchangeable": exchangeable_terms,
    "autoregressive": autoregressive_terms,
} | {name: pair.loop for name, pair in PAIRS.items()}
