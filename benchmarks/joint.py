"""Joint quantile regression: effective draws per second, times to converge, scaling, prediction.

The authors' program is not packaged, so its rates are carried over by a yardstick: they were
measured where 20 calls of ``ndtri`` on a million numbers took 0.33 CPU seconds.
"""

import time
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from benchmarks.harness import Data, Job, Python, Settings, Timer, Unavailable
from studies import joint_designs as designs

LEVELS = [0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95]
AUTHORS_RATE, AUTHORS_YARDSTICK = {"pm25": 0.27, "sim_m2": 0.053}, 0.33
PLASMA = (
    "BetaPlasma ~ Age + factor(Sex) + factor(SmokStat) + Quetelet + factor(VitUse) + Calories"
    " + Fat + Fiber + Alcohol + Cholesterol + BetaDiet"
)


def model_of(name: str) -> object:
    import quantfield as qf
    from examples import cd4, pm25, schools

    sites = qf.Spatial(("s1", "s2"))
    return {
        "pm25": pm25.MODELS["Gaussian copula"],
        "sim_m2": qf.JointQR(designs.formula(7), sites),
        "plasma": qf.JointQR(PLASMA),
        "cd4": cd4.MODELS["M3 t-t, augmented"],
        "hsb": schools.MODELS["clustered"],
        "sites": qf.JointQR(designs.formula(7), sites, ess=100),
    }[name]


def read(name: str, settings: Settings) -> dict[str, np.ndarray]:
    from examples import cd4, schools

    path = settings.data_folder / f"{name}.csv"
    if not path.exists():
        raise Unavailable(f"{path} is absent")
    prepare = {
        "cd4": cd4.prepare,
        "hsb": schools.prepare,
        "sim_m2": lambda rows: rows.query("split == 'train'"),
    }
    frame = prepare.get(name, lambda rows: rows)(pd.read_csv(path))
    data = {column: values.to_numpy() for column, values in frame.select_dtypes("number").items()}
    if (reference := settings.data_folder.parent / "reference" / f"joint_{name}.csv").exists():
        data["reference"] = pd.read_csv(reference).dropna()[["mean", "sd"]].to_numpy()
    return data


def frame_of(data: Data) -> pd.DataFrame:
    return pd.DataFrame({name: values for name, values in data.items() if name != "reference"})


def many_sites(settings: Settings) -> dict[str, np.ndarray]:
    import quantfield as qf

    sites = designs.sites(np.random.default_rng(0), max(int(16_000 * settings.scale), 800), 7)
    source = qf.JointQR(designs.formula(7), qf.Spatial(("s1", "s2"), range=0.3))
    return dict(source.simulate(sites, designs.bumpy(7), strength=0.7).items())


def compiled_fit(model: object, rows: pd.DataFrame) -> object:
    """A short fit to some of the rows, so that compiling is not timed."""
    with warnings.catch_warnings(action="ignore"):
        return replace(model, chains=2, max_draws=20).fit(rows[:720])


def yardstick() -> float:
    levels, best = np.random.default_rng(0).random(1_000_000), np.inf
    for _ in range(5):
        start = time.process_time()
        for _ in range(20):
            special.ndtri(levels)
        best = min(best, time.process_time() - start)
    return best


def converge(name: str, data: Data, timer: Timer, **options: str) -> None:
    model, rows = replace(model_of(name), **options), frame_of(data)
    compiled_fit(model, rows)
    with timer:
        fit = model.fit(rows, seed=1)
    every, table = fit.coefficients(np.arange(1, 20) / 20), fit.coefficients(LEVELS)
    timer.notes |= {
        "converged": fit.converged,
        "least ESS": every["ess"].min(),
        "R-hat": every["rhat"].max(),
    }
    if name in AUTHORS_RATE:
        rate, unit = table["ess"].min() / timer.cpu, yardstick()
        ratio = rate / (AUTHORS_RATE[name] * AUTHORS_YARDSTICK / unit)
        timer.notes |= {"ESS per CPU s": rate, "yardstick": unit, "times the authors'": ratio}
    if "reference" in data:
        gaps = np.abs(table["estimate"] - data["reference"][:, 0]) / data["reference"][:, 1]
        timer.notes |= {"median gap in sd": gaps.median(), "worst gap": gaps.max()}


def algorithms(data: Data, timer: Timer) -> None:
    """Worst ESS per 1,000 evaluations of the density, from chains that are already tuned."""
    from quantfield.joint.sampler import chains as sampler
    from quantfield.joint.sampler import nuts
    from quantfield.joint.sampler.diagnostics import diagnose

    fit = model_of("pm25").fit(frame_of(data), seed=1)
    density, marginal, tuned = fit._posterior.density, fit._posterior.marginal, fit._chains

    def rate(draws: np.ndarray, evaluations: float) -> float:
        planes = marginal.curves(draws.reshape(-1, draws.shape[2])).at(special.ndtri(LEVELS))
        ess = diagnose(marginal.in_terms(planes).T.reshape(-1, *draws.shape[:2]))[0]
        return 1000 * ess.min() / evaluations

    with timer:
        timer.notes["NUTS, dense"] = rate(tuned.draws, tuned.records[..., nuts.LEAPFROGS].sum())
        diagonal = replace(tuned, root=np.diag(fit._draws.std(axis=0)), rounds=len(sampler.WARM_UP))
        diagonal = sampler.advance(density, sampler.warm_up(density, diagonal, None), 300, None)
        timer.notes["NUTS, diagonal"] = rate(
            diagonal.draws[:, -300:], diagonal.records[:, -300:, nuts.LEAPFROGS].sum()
        )
        # Metropolis is given the posterior's covariance, and tunes its scale to accept a quarter.
        random, position, walk, scale = np.random.default_rng(0), fit._draws[0], [], 0.2
        root, height = np.linalg.cholesky(np.cov(fit._draws.T)), -np.inf
        for step in range(60_000):
            proposal = position + scale * root @ random.standard_normal(len(root))
            proposed = sampler.evaluate(density, proposal)[0]
            if accepted := np.log(random.random()) < proposed - height:
                position, height = proposal, proposed
            scale *= np.exp(0.02 * (accepted - 0.25) * (step < 4000))
            walk.append(position)
        timer.notes["Metropolis"] = rate(np.array(walk[4000::20]).reshape(2, -1, len(root)), 56_000)


def cluster_cost(structure: str, size: int, data: Data, timer: Timer) -> None:
    """Set-up and 200 gradients for five clusters of that size."""
    import quantfield as qf
    from quantfield.joint.assembly import build_posterior
    from quantfield.joint.sampler.chains import evaluate

    model = {
        "exchangeable": qf.JointQR("y ~ x1", qf.Exchangeable("cluster"), "t"),
        "gumbel": qf.JointQR("y ~ x1", qf.Autoregressive("cluster", "visit"), "gumbel"),
        "temporal": qf.JointQR("y ~ x1", qf.Temporal("cluster", "time")),
    }[structure]
    random = np.random.default_rng(0)
    rows = designs.panel(random, np.full(5, int(size * data["scale"].item()) + 20), 1)
    rows["y"] = random.normal(size=len(rows))
    compiled_fit(model, rows[:50])
    with timer:
        posterior = build_posterior(model, model.sample(rows))
        theta = posterior.start(random)
        for _ in range(200):
            evaluate(posterior.density, theta)


def predict(data: Data, timer: Timer) -> None:
    rows = frame_of(data)
    fit, random = model_of("pm25").fit(rows, seed=1), np.random.default_rng(0)
    targets = rows.sample(50_000, replace=True, random_state=0)
    targets[["x", "y"]] += random.normal(0, 0.02, (len(targets), 2))
    fit.predict(rows).quantile(0.5)
    with timer:
        fit.predict(targets).quantile([0.05, 0.5, 0.95])
    # The fit above has kept what its first prediction set up, and a copy has not.
    copy, start = type(fit).from_state(fit.state()), time.process_time()
    copy.predict(targets).quantile([0.05, 0.5, 0.95])
    timer.notes["CPU s as a first prediction"] = time.process_time() - start


def _ours(function: object, *arguments: object) -> list[Python]:
    return [Python("quantfield", partial(function, *arguments))]


JOBS = [
    *(
        Job(
            f"joint-{name}",
            f"JointQR with defaults on {name}.csv",
            partial(read, name),
            _ours(converge, name),
        )
        for name in ("pm25", "sim_m2", "plasma", "cd4", "hsb")
    ),
    *(
        Job(
            f"joint-{name}-{value}",
            f"JointQR with {key}={value!r} on {name}.csv",
            partial(read, name),
            _ours(partial(converge, **{key: value}), name),
        )
        for name, key, value in (
            ("pm25", "base", "logistic"),
            ("sim_m2", "base", "logistic"),
            ("pm25", "prior", "tempered"),
        )
    ),
    Job(
        "joint-sites",
        "16,000 sites, 7 covariates, to an ESS of 100",
        many_sites,
        _ours(converge, "sites"),
    ),
    Job(
        "joint-predict",
        "Three quantiles at 50,000 targets from the PM2.5 fit",
        partial(read, "pm25"),
        _ours(predict),
    ),
    Job(
        "joint-algorithms",
        "Worst ESS per 1,000 evaluations, by sampler",
        partial(read, "pm25"),
        _ours(algorithms),
    ),
    *(
        Job(
            f"joint-{structure}",
            "Set-up and 200 gradients for five clusters, by their size",
            lambda settings: {"scale": settings.scale},
            [
                Python(f"{size:,} rows", partial(cluster_cost, structure, size))
                for size in (500, 5000)
            ],
        )
        for structure in ("exchangeable", "gumbel", "temporal")
    ),
]
