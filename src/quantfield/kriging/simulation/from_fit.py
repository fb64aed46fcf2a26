"""Simulation from a fitted kriging model."""

import numpy as np

from quantfield.arrays import Integers
from quantfield.checks import check_switch
from quantfield.data.sample import Targets
from quantfield.kriging.conditioned import Conditioned
from quantfield.kriging.kriged import KrigedMap
from quantfield.kriging.simulation.simulator import MapRequest, Simulator


def simulator_of(
    model: Conditioned, targets: Targets, replicates: Integers, conditional: bool
) -> Simulator:
    """A map for each replicate among the targets, given the data if `conditional`."""
    check_switch(conditional, "conditional")
    assert targets.points is not None
    parameters = model.parameters
    positions, requests = np.flatnonzero(targets.rows.present), []
    for replicate in np.unique(replicates).tolist():
        chosen = replicates == replicate
        places = model.places(targets.points[chosen], targets.matrix[chosen], replicate)
        if conditional:
            kriged = model.map(replicate)
        else:
            kriged = KrigedMap.unobserved(model.covariance, parameters.noise.nugget, parameters.law)
        # Otherwise, each cell gets the law that the fit predicts far from its data.
        is_free = not conditional and parameters.law.holds_at_any_spacing
        given = None if is_free else kriged.distributions(places)
        requests.append(MapRequest(positions[chosen], kriged, places, parameters.transform, given))
    return Simulator(targets.rows.present, requests)
