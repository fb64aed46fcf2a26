"""What `map` settles before it fits."""

import numpy as np
import pandas as pd

import quantfield as qf


def test_fresh_rows_of_a_clustered_fit_need_no_cluster_or_time(run):
    data = qf.datasets.orthodont()
    data.assign(visit=data["age"]).to_csv("visits.csv", index=False)
    pd.DataFrame({"age": [9, 13]}).to_csv("ages.csv", index=False)
    line = "map visits.csv 'distance ~ age' --model joint --group subject --time visit"
    line += " --chains 2 --max-draws 40 --at ages.csv -o out.csv"
    assert "needs 'subject'" in run(line, status=2).err
    run(line + " --fresh")
    assert (np.diff(pd.read_csv("out.csv")["q0.5"]) > 0).all()
