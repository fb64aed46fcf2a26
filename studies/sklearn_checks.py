"""Run scikit-learn's estimator checks on the regressors, with their default options.

Only the sampler's budget is cut, since the checks fit some fifty times.

python studies/sklearn_checks.py [NAME ...]
"""

import sys
import warnings
from collections import Counter

from sklearn.utils.estimator_checks import check_estimator

from quantfield import Notice
from quantfield import sklearn as regressors

OPTIONS = {"JointQRRegressor": {"chains": 2, "ess": 1, "max_draws": 8}}


def main() -> int:
    """Print each regressor's tally, and return 1 if any check failed."""
    warnings.simplefilter("ignore", Notice)
    failed = []
    for name in sys.argv[1:] or regressors.__all__:
        regressor = getattr(regressors, name)(**OPTIONS.get(name, {}))
        results = check_estimator(regressor, on_skip=None, on_fail=None)
        print(name, dict(Counter(result["status"] for result in results)), flush=True)
        failed += [result for result in results if result["status"] == "failed"]
    for result in failed:
        print(result["estimator"], result["check_name"], repr(result["exception"])[:300])
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
