"""Fits the network of `split: voice` to made-up songs, in about ten minutes. It never hears a real song with a voice."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from common import ROOT
from fitting.material import Workshop
from fitting.voice.cues import BANDS, POOLING, RATE, WIDTHS, Singles, measure, mid_and_side, powers
from fitting.voice.network import CUES, Run, Weights, first_weights
from fitting.voice.songs import Studio

PARAMETERS = ROOT / "engine/src/separate/voice/parameters.bin"
SONGS = 700
BATCHES = 4200
CROPS = 3
CROP_FRAMES = 42
EMPHASIS = 0.75
"""An error counts by the mixture's power to this exponent. At 1 the loss would be the squared error of the samples."""
SURENESS = 0.85
LEANING = 0.1
"""The log odds are scaled and raised by these, as real songs are less clear than the made-up ones."""


@dataclass
class Example:
    """A song's arrays, frames × bands × (cues, or mid and side)."""

    cues: NDArray[np.float16]
    shares: NDArray[np.float16]
    importance: NDArray[np.float16]

    @staticmethod
    def of(voice: Singles, mixture: Singles) -> "Example":
        heard = mid_and_side(mixture)
        sung = mid_and_side(voice)
        power = np.stack([powers(part) for part in heard], axis=2)
        common = np.stack([(own * part.conj()).real @ POOLING for own, part in zip(sung, heard, strict=True)], axis=2)
        shares = (common / (power + 1e-12)).clip(0, 1)
        importance = power**EMPHASIS * WIDTHS[:, None]
        # Dividing by the voice's own size makes the loss follow its signal-to-error ratio.
        importance /= (importance * (shares**2 + 0.1)).mean()
        return Example(*(part.clip(-6e4, 6e4).astype(np.float16) for part in (measure(*heard), shares, importance)))


def batch(examples: list[Example], random: np.random.Generator) -> list[Singles]:
    """Cues, shares and importance of some crops, end to end."""
    lengths = np.array([len(example.cues) for example in examples]) ** 0.5
    crops = []
    for index in random.choice(len(examples), CROPS, p=lengths / lengths.sum()):
        example = examples[index]
        start = random.integers(len(example.cues) - CROP_FRAMES)
        crops.append([part[start : start + CROP_FRAMES] for part in (example.cues, example.shares, example.importance)])
    parts = (np.concatenate(part, dtype=np.float32) for part in zip(*crops, strict=True))
    return [part.reshape(-1, part.shape[2]) for part in parts]


def orthogonalised(matrix: Singles) -> Singles:
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return np.asarray(left @ right)


def learn(examples: list[Example], weights: Weights, batches: int, random: np.random.Generator) -> Iterator[float]:
    """Changes `weights` batch by batch, and yields each loss. The taps follow Muon, and all else Adam."""
    momenta = {name: np.zeros_like(matrix) for name, matrix in weights.items()}
    squares = {name: np.zeros_like(matrix) for name, matrix in weights.items()}
    for step in range(batches):
        shown, shares, importance = batch(examples, random)
        run = Run(weights, shown)
        masks = run.masks()
        errors = importance * (masks - shares)
        gradient = run.gradient(errors * masks * (1 - masks))
        # Every batch counts alike, as a few loud ones would otherwise steer the whole fit.
        norm = np.sqrt(sum((part**2).sum() for part in gradient.values())) + 1e-12
        rate = min((step + 1) / 40, 1, 1.4 * (1 - step / batches))
        for name, matrix in weights.items():
            slope = gradient[name] / norm
            momenta[name] += 0.06 * (slope - momenta[name])
            squares[name] += max(0.01, 1 / (step + 1)) * (slope**2 - squares[name])
            if name.startswith("taps"):
                matrix -= rate * (0.012 * orthogonalised(momenta[name]) + 2e-4 * matrix)
            else:
                matrix -= rate * (0.003 * momenta[name] / (np.sqrt(squares[name]) + 1e-9) + 1e-4 * matrix)
        yield float((errors * (masks - shares)).mean())


def probe() -> Singles:
    """Two seconds of stereo, which the engine's test makes too: a voice with vibrato over a tone and noise."""
    time = np.arange(2 * RATE) / RATE
    turns = 220 * time + np.sin(2 * np.pi * 5 * time) / 5
    voice = sum(np.sin(2 * np.pi * harmonic * turns) / harmonic for harmonic in range(1, 9))
    noise = (np.arange(len(time)) ** 3 % 10_007) / 10_007 - 0.5
    return np.array([voice + noise + np.sin(2 * np.pi * 523 * time), voice + noise[::-1]], np.float32)


def write(weights: Weights) -> None:
    """Little-endian 32-bit floats: each matrix by rows, and then each band's mean masks for the `probe`."""
    weights = weights | {"output": SURENESS * weights["output"], "bias": SURENESS * weights["bias"] + LEANING}
    masks = Run(weights, measure(*mid_and_side(probe())).reshape(-1, CUES)).masks().reshape(-1, BANDS, 2).mean(0)
    PARAMETERS.write_bytes(b"".join(matrix.astype("<f4").tobytes() for matrix in (*weights.values(), masks)))


def fit_voice(workshop: Workshop) -> None:
    random = np.random.default_rng(0)
    studio = Studio.of(workshop)
    examples = [Example.of(*studio.song(random)) for _ in range(SONGS)]
    weights = first_weights(random)
    losses = list(learn(examples, weights, BATCHES, random))
    write(weights)
    print(f"\n## voice\n\nThe loss fell from {np.mean(losses[:100]):.2f} to {np.mean(losses[-500:]):.2f}.")
