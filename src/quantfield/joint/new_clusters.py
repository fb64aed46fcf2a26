"""The density of a cluster whose strength is not known, as a new cluster's is not."""

import numpy as np
from scipy import special

from quantfield.arrays import Floats
from quantfield.joint.copulas import density as copula
from quantfield.joint.copulas.layout import LOG_DET, QUADRATIC, pointer_to
from quantfield.joint.copulas.registry import LOOPS
from quantfield.joint.posterior import JointPosterior, apply_structure
from quantfield.joint.structures.base import Latents

_NODES = 33
# The rule spans this many logits either side of its centre. Beyond, the likelihood is flat.
_REACH = 24.0
# A draw further out lies on that flat part, and says nothing of where the likelihood bends.
_CENTRES = (-4.0, 6.0)


def strength_correction(posterior: JointPosterior, draws: Floats, latents: Latents) -> Floats:
    """Return log ∫ p(z | φ) Beta(dφ) - log p(z | the draw's own φ), as (clusters, draws).

    The rule is the trapezoid in t, for logit φ = centre + width · sinh t. The draw's own strength
    lies within the integrand's peak, so it is the centre, and the width shrinks with the rows.
    """
    ceiling, named = posterior.coupling.ceiling, posterior.parameters(draws)
    mean, size = named["strength_mean"] / ceiling, named["strength_size"]
    offsets, log_steps = _rule(posterior.structure.sizes)
    centres = np.clip(special.logit(latents.strength / ceiling), *_CENTRES)
    correction = np.empty_like(centres)
    for draw in range(len(draws)):
        logits = centres[:, draw] + offsets
        strengths = np.vstack([latents.strength[:, draw], ceiling * special.expit(logits)])
        densities = _log_densities(posterior, latents, draw, strengths)
        shapes = mean[draw] * size[draw], (1 - mean[draw]) * size[draw]
        terms = densities[1:] - densities[0] + _log_masses(logits, log_steps, *shapes)
        correction[:, draw] = np.logaddexp.reduce(terms, axis=0)
    return correction


def _rule(sizes: np.ndarray) -> tuple[Floats, Floats]:
    """Return the nodes' offsets and the logs of their weights, as (nodes, clusters)."""
    width = 3 / np.sqrt(sizes)
    t = np.linspace(-1, 1, _NODES)[:, None] * np.arcsinh(_REACH / width)
    steps = width * np.cosh(t) * (t[1] - t[0])
    steps[[0, -1]] /= 2
    return width * np.sinh(t), np.log(steps)


def _log_masses(logits: Floats, log_steps: Floats, a: float, b: float) -> Floats:
    """Return each node's share of Beta(a, b). The end nodes take the tails beyond them."""
    heights = (a + b) * special.log_expit(logits) - b * logits - special.betaln(a, b)
    masses = heights + log_steps
    masses[0] = np.logaddexp(masses[0], heights[0] - np.log(a))
    masses[-1] = np.logaddexp(masses[-1], heights[-1] - np.log(b))
    return masses


def _log_densities(
    posterior: JointPosterior, latents: Latents, draw: int, strengths: Floats
) -> Floats:
    """Return each cluster's log density at each row of strengths, less a constant of its own."""
    coupling, structure = posterior.density.target.coupling, posterior.structure
    room, loop = copula.empty_latent(coupling), pointer_to(LOOPS[structure.loop])
    room.vectors[copula.SCORES, : len(latents.values)] = latents.values[:, draw]
    quadratic, log_det = np.empty((2, *strengths.shape))
    for node, strength in enumerate(strengths):
        room.groups[copula.STRENGTH] = strength
        apply_structure(loop, coupling.layout, room, latents.position[draw])
        quadratic[node], log_det[node] = room.terms[QUADRATIC], room.terms[LOG_DET]
    if latents.df is not None:
        df = latents.df[draw]
        quadratic = (df + structure.sizes) * np.log1p(quadratic / df)
    return -0.5 * (quadratic + log_det)
