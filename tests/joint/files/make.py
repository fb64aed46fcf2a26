"""How the model files beside this script were made. Once format 1 is released, never rerun it."""

from pathlib import Path

import numpy as np

import quantfield as qf
from studies import joint_designs as designs

MODELS = {
    "spatial": qf.JointQR("y ~ x1", qf.Spatial(("s1", "s2")), "t", "t", chains=2, max_draws=20),
    "temporal": qf.JointQR("y ~ x1", qf.Temporal("cluster", "time"), chains=2, max_draws=20),
}

if __name__ == "__main__":
    random = np.random.default_rng(0)
    rows = designs.panel(random, np.full(8, 8), 1).assign(
        s1=random.random(64), s2=random.random(64)
    )
    source = qf.JointQR("y ~ x1", qf.Exchangeable("cluster"))
    rows = source.simulate(rows, designs.simple, strength=0.5)
    for name, model in MODELS.items():
        fit, new = model.fit(rows[:60]), rows[60:].copy()
        new[["q0.1", "q0.9"]] = fit.predict(new).quantile([0.1, 0.9])
        fit.save(Path(__file__).with_name(f"{name}.qf"))
        new.to_csv(Path(__file__).with_name(f"{name}.csv"), index=False)
