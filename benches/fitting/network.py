"""Fitting a small network, or trees, to labelled candidates, validating it by maker, and writing it as the engine reads it."""

import warnings
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import roc_auc_score
from sklearn.neural_network import MLPClassifier, MLPRegressor

from common import ROOT, table
from fitting import trees

Floats = trees.Floats
Flags = NDArray[np.bool_]

PARAMETERS = ROOT / "engine/src/restore/parameters"
FOLDS = 4
BATCH = 256
CONFIDENCES = (0, 0.1, 0.35, 0.7, 0.85, 0.95, 1.001)


@cache
def fold_of(maker: str) -> int:
    """A maker is always in the same fold, so none is on both sides, whichever classifier is fitted."""
    return zlib.crc32(maker.encode()) % FOLDS


@dataclass
class Examples:
    """One row a candidate."""

    names: list[str]
    features: Floats
    labels: Flags
    weights: Floats
    makers: list[str]

    def folds(self) -> NDArray[np.int64]:
        return np.array([fold_of(maker) for maker in self.makers])


@dataclass(frozen=True)
class Design:
    hidden: tuple[int, ...] = (16,)
    """The units in each hidden layer. Without any, it is a logistic regression."""
    penalty: float = 0.01
    """On the squares of the weights."""
    steps: int = 8000
    """About how many batches it learns from."""
    caution: float = 0
    """Taken off the final log odds, to keep more clean sound clear of a repair."""
    caution_under: tuple[str, float] | None = None
    """With trees, a feature and a value: the caution applies only where the feature is below that."""
    trees: int = 0
    """If there are any, they take the place of the network."""
    leaves: int = 16


@dataclass
class Network:
    names: list[str]
    lows: Floats
    highs: Floats
    layers: list[Floats]
    """Units × (bias and weights)."""
    forest: list[trees.Tree] = field(default_factory=list)

    def inputs(self, features: Floats) -> Floats:
        held = np.fmin(np.fmax(features, self.lows), self.highs)
        return np.asarray(2 * (held - self.lows) / (self.highs - self.lows) - 1)

    def log_odds(self, features: Floats) -> Floats:
        values = self.inputs(features)
        if self.forest:
            sums = np.zeros(len(values))
            columns = np.asfortranarray(values)
            for tree in self.forest:
                trees.values(tree, columns, np.arange(len(values)), sums)
            return sums
        for layer in self.layers[:-1]:
            values = np.maximum(layer[:, 0] + values @ layer[:, 1:].T, 0)
        return np.asarray(self.layers[-1][0, 0] + values @ self.layers[-1][0, 1:])

    def write(self, path: Path) -> None:
        lines = [f"# {path.stem}, as `benches/run fit` wrote it."]
        ranges = zip(self.names, self.lows, self.highs, strict=True)
        lines += [f"feature {name} {low:.6g} {high:.6g}" for name, low, high in ranges]
        for layer in self.layers:
            lines += ["layer", *("unit " + " ".join(f"{value:z.2f}" for value in unit) for unit in layer)]
        lines += [f"tree {trees.written(tree)}" for tree in self.forest]
        path.parent.mkdir(exist_ok=True)
        path.write_text("\n".join(lines) + "\n")


def cautious_tree(network: Network, design: Design) -> trees.Tree:
    if design.caution_under is None:
        return -design.caution
    name, value = design.caution_under
    index = network.names.index(name)
    threshold = network.inputs(np.full(len(network.names), value))[index]
    return trees.Split(index, round(float(threshold), 3), -design.caution, 0.0)


def layers_of(model: MLPClassifier | MLPRegressor) -> list[Floats]:
    """Rounded as they are written, so that the validation is of what the engine runs."""
    layers = zip(model.intercepts_, model.coefs_, strict=True)
    return [np.column_stack([biases, units.T]).astype(float).round(2) for biases, units in layers]


def learn(examples: Examples, rows: Flags, design: Design) -> Network:
    features = examples.features[rows]
    weights = examples.weights[rows]
    finite = np.where(np.isfinite(features), features, np.nan)
    lows, highs = np.nanquantile(finite, [0.002, 0.998], axis=0).round(3)
    network = Network(examples.names, lows, np.maximum(highs, lows + 0.01), [])
    # Drawing rows by their weight gives steadier batches than weighting them would, and bounds the time.
    random = np.random.default_rng(0)
    epochs = 10
    drawn = random.choice(len(weights), design.steps * BATCH // epochs, p=weights / weights.sum())
    inputs = network.inputs(features[drawn]).astype(np.float32)
    labels = examples.labels[rows][drawn]
    if design.trees:
        network.forest = trees.grow(inputs.astype(float), labels, design.trees, design.leaves)
        if design.caution:
            network.forest.append(cautious_tree(network, design))
        return network
    classifier = MLPClassifier(design.hidden, alpha=design.penalty, batch_size=BATCH, random_state=0)
    for epoch in range(epochs):
        # The optimiser is made anew for each rate, which falls to nearly nothing.
        rate = 0.01 * (1 - epoch / epochs) ** 2
        classifier.set_params(learning_rate_init=rate, max_iter=1, warm_start=True)
        with warnings.catch_warnings(category=ConvergenceWarning, action="ignore"):
            classifier.fit(inputs, labels)
    network.layers = layers_of(classifier)
    network.layers[-1][0, 0] -= design.caution
    return network


def regress(names: list[str], features: Floats, targets: Floats, weights: Floats, design: Design) -> Network:
    """The network with the least weighted square error."""
    lows, highs = np.quantile(features[:200_000], [0.002, 0.998], axis=0).round(3)
    network = Network(names, lows, np.maximum(highs, lows + 0.01), [])
    inputs = network.inputs(features).astype(np.float32)
    random = np.random.default_rng(0)
    epochs = 10
    batch = 512
    regressor = MLPRegressor(hidden_layer_sizes=design.hidden, alpha=design.penalty, batch_size=batch, random_state=0)
    for epoch in range(epochs):
        drawn = random.choice(len(weights), design.steps * batch // epochs, p=weights / weights.sum())
        regressor.set_params(learning_rate_init=0.008 * (1 - epoch / epochs) ** 2, max_iter=1, warm_start=True)
        with warnings.catch_warnings(category=ConvergenceWarning, action="ignore"):
            regressor.fit(inputs[drawn], targets[drawn].astype(np.float32))
    network.layers = layers_of(regressor)
    return network


def fit(name: str, examples: Examples, design: Design) -> Floats:
    """Writes the parameters, and prints their validation. Returns each row's log odds from a fit without its maker."""
    folds = examples.folds()
    unseen = np.zeros(len(folds))
    for fold in range(FOLDS):
        network = learn(examples, folds != fold, design)
        unseen[folds == fold] = network.log_odds(examples.features[folds == fold])
    learn(examples, folds >= 0, design).write(PARAMETERS / f"{name}.txt")
    print(validation(name, examples, expit(unseen)), flush=True)
    return unseen


def validation(name: str, examples: Examples, confidences: Floats) -> str:
    labels = examples.labels
    weights = examples.weights
    area = roc_auc_score(labels, confidences, sample_weight=weights)

    def row(low: float, high: float) -> Sequence[str]:
        among = (confidences >= low) & (confidences < high)
        if not among.any():
            return [f"{low:g} to {min(high, 1):g}", "0", "", ""]
        means = [np.average(values[among], weights=weights[among]) for values in (confidences, labels)]
        return [f"{low:g} to {min(high, 1):g}", str(among.sum()), *(f"{mean:.3f}" for mean in means)]

    counts = f"{len(labels)} candidates of {len(set(examples.makers))} makers, {labels.sum()} of them true"
    rows = [row(low, high) for low, high in pairwise(CONFIDENCES)]
    calibration = table(["Confidence", "Candidates", "Mean confidence", "Share that is true"], rows)
    return f"\n## {name}\n\n{counts}. Area under the ROC curve on unseen makers: {area:.4f}.\n\n{calibration}"
