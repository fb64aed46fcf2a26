"""Extremely randomised trees (Geurts, Ernst and Wehenkel, 2006), bagged by site."""

from typing import Any

import numpy as np

from quantfield.arrays import Floats, Integers
from quantfield.kriging.flexible.forest import LEAF, Forest
from quantfield.parallel import map_tasks

_BAGGED, _MOST_IN_A_BAG = 0.6, 12_000
_SHARE_OF_FEATURES = 1 / 3


def grow(
    features: Floats, target: Floats, sites: Integers, trees: int, leaf: int, least_tried: int = 1
) -> tuple[Forest, Floats]:
    """A forest, and each row's value from the trees that were grown without its site.

    A leaf has at least `leaf` rows. A split tries a third of the features, or `least_tried`.
    """
    # Slow to import, and most fits need no trees.
    from sklearn import config_context
    from sklearn.tree import ExtraTreeRegressor

    rows, count = np.ascontiguousarray(features, dtype=np.float32), int(sites.max()) + 1
    size = max(round(min(_BAGGED, _MOST_IN_A_BAG / len(rows)) * count), 1)
    tried = min(max(int(_SHARE_OF_FEATURES * rows.shape[1]), least_tried), rows.shape[1])

    def one(number: int) -> tuple[Forest, Integers, Floats]:
        is_bagged = (np.random.default_rng(number).permutation(count) < size)[sites]
        learner = ExtraTreeRegressor(min_samples_leaf=leaf, max_features=tried, random_state=number)
        # Checking the options takes as long as growing a small tree.
        with config_context(skip_parameter_validation=True):
            learner.fit(rows.compress(is_bagged, axis=0), target[is_bagged], check_input=False)
        tree, left_out = as_arrays(learner), np.flatnonzero(~is_bagged)
        return tree, left_out, tree.at(rows.take(left_out, axis=0))

    # The mean stands in for a trace of one tree, in case a site is in every bag.
    grown, votes = [], np.full(len(rows), 1e-9)
    sums = votes * target.mean()
    for tree, left_out, values in map_tasks(one, range(trees)):
        grown.append(tree)
        sums[left_out] += values
        votes[left_out] += 1
    return _joined(grown), sums / votes


def as_arrays(learner: Any) -> Forest:
    """A fitted scikit-learn tree, whose nodes are in depth-first order."""
    nodes = learner.tree_
    is_leaf = nodes.children_left < 0
    return Forest.of(
        np.zeros(1),
        np.where(is_leaf, LEAF, nodes.feature),
        np.where(is_leaf, nodes.value[:, 0, 0], nodes.threshold),
        nodes.children_right,
    )


def _joined(trees: list[Forest]) -> Forest:
    roots = np.cumsum([0, *(len(tree.values) for tree in trees[:-1])])
    return Forest.of(
        roots,
        np.concatenate([tree.columns for tree in trees]),
        np.concatenate([tree.values for tree in trees]),
        np.concatenate([tree.rights + root for tree, root in zip(trees, roots, strict=True)]),
    )
