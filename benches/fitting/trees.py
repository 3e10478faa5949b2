"""Boosted trees, which carry over to unseen makers better than a network where the candidates are many and varied."""

from dataclasses import dataclass
from typing import Any

import lightgbm
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Split:
    feature: int
    threshold: float
    below: "Tree"
    above: "Tree"


Tree = Split | float


def grow(inputs: Floats, labels: NDArray[np.bool_], count: int, leaves: int) -> list[Tree]:
    """The sum of their values is the log odds."""
    options = {
        "objective": "binary",
        "num_leaves": leaves,
        "learning_rate": 0.2,
        "min_data_in_leaf": len(labels) // 800,
        "lambda_l2": len(labels) / 10_000,
        "feature_fraction": 0.5,
        "max_bin": 63,
        "num_threads": 1,
        "verbose": -1,
    }
    booster = lightgbm.train(options, lightgbm.Dataset(inputs, labels), count)
    return [converted(tree["tree_structure"]) for tree in booster.dump_model()["tree_info"]]


def converted(node: dict[str, Any]) -> Tree:
    if "leaf_value" in node:
        return round(float(node["leaf_value"]), 2)
    # Rounding up keeps a threshold that lies just over a common value above it.
    threshold = np.ceil(node["threshold"] * 1000) / 1000
    return Split(node["split_feature"], threshold, converted(node["left_child"]), converted(node["right_child"]))


def values(tree: Tree, inputs: Floats, rows: NDArray[np.int64], sums: Floats) -> None:
    """Adds the tree's value for these `rows` to `sums`."""
    if not isinstance(tree, Split):
        sums[rows] += tree
        return
    is_below = inputs[rows, tree.feature] < tree.threshold
    values(tree.below, inputs, rows[is_below], sums)
    values(tree.above, inputs, rows[~is_below], sums)


def written(tree: Tree) -> str:
    if not isinstance(tree, Split):
        return f"{tree:zg}"
    return f"{tree.feature}<{tree.threshold:zg} {written(tree.below)} {written(tree.above)}"
