"""The High School and Beyond study of Chen's dissertation, section 5.2.2.

python examples/schools.py [--data FOLDER] [--output FOLDER]
"""

import argparse
from pathlib import Path

import pandas as pd

import quantfield as qf

FORMULA = "mathach ~ minority + ses + female + minority:disclim + minority:ses + minority:catholic"
SCHOOL_TERMS = "disclim + himinty + meanses + pracad + catholic + size"
MODELS = {
    "clustered": qf.JointQR(FORMULA, qf.Exchangeable("school"), base="logistic"),
    "independent, school covariates": qf.JointQR(f"{FORMULA} + {SCHOOL_TERMS}", base="logistic"),
    "independent": qf.JointQR(FORMULA, base="logistic"),
}


def prepare(students: pd.DataFrame) -> pd.DataFrame:
    """Drop extreme SES, and schools with under 5% or over 95% minority students: 4,636 rows."""
    kept = students[students["ses"].between(-2.5, 1.5)]
    kept = kept.assign(
        minority=(kept["minority"] == "Yes").astype(float),
        female=(kept["sex"] == "Female").astype(float),
        catholic=(kept["sector"] == "Catholic").astype(float),
    )
    return kept[kept.groupby("school")["minority"].transform("mean").between(0.05, 0.95)]


def main() -> None:
    """Rank three models by their within-school scores, and show the minority effect by level."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[2] / "shared" / "data")
    parser.add_argument("--output", type=Path, help="a folder for the figures")
    options = parser.parse_args()
    students = prepare(qf.read_table(options.data / "hsb.csv"))

    fits = {name: model.fit(students, seed=1) for name, model in MODELS.items()}
    print(qf.compare(fits, "within").round(1).to_string(), end="\n\n")
    fit = fits["clustered"]
    print(fit.summary(), end="\n\n")
    print(fit.contrast("minority", [0.05, 0.25, 0.5, 0.75, 0.95, 0.99]).round(2))
    if options.output:
        options.output.mkdir(parents=True, exist_ok=True)
        for kind in ("coefficients", "clusters", "levels"):
            fit.plot(kind).savefig(options.output / f"schools_{kind}.png")
        minority_ses = fit.plot("contrast", terms={"ses": 1, "minority:ses": 1})
        minority_ses.savefig(options.output / "schools_minority_ses.png")


if __name__ == "__main__":
    main()
