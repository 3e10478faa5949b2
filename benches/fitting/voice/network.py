"""The network that weighs the cues, and its gradient. `engine/src/separate/voice/network.rs` describes and runs it.

A cell is one band of one frame. Arrays have a row for each cell, frame after frame.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import sgemm

from fitting.voice.cues import BANDS, Singles, combs

CUES = 8
WIDTH = 24
HEADS = 4
STEPS = ((1, 1), (2, 2), (4, 1), (8, 4), (2, 8), (1, 1))
"""How many frames, and how many bands, each layer looks away."""
PITCHED = (1, 3, 4)
"""The layers that look for a pitch."""

COMBS = combs()
MATCHES = (COMBS - COMBS.mean(1, keepdims=True)) / np.linalg.norm(COMBS, axis=1, keepdims=True)

Weights = dict[str, Singles]


def first_weights(random: np.random.Generator) -> Weights:
    """In the order of the file."""

    def drawn(rows: int, columns: int, gain: float) -> Singles:
        return random.normal(0, gain / np.sqrt(rows), (rows, columns)).astype(np.float32)

    weights = {"input": drawn(CUES, WIDTH, 1), "bands": drawn(BANDS, WIDTH, 0)}
    for layer in range(len(STEPS)):
        weights |= {f"taps{layer}": drawn(5 * WIDTH, WIDTH, 0.7), f"frame{layer}": drawn(WIDTH, WIDTH, 0.2)}
        weights[f"bias{layer}"] = drawn(1, WIDTH, 0)
        if layer in PITCHED:
            weights |= {f"votes{layer}": drawn(WIDTH, HEADS, 0.7), f"harmonics{layer}": drawn(HEADS, WIDTH, 0.7)}
    return weights | {"output": drawn(WIDTH, 2, 0.1), "bias": drawn(1, 2, 0) - 1}


def add_product(left: Singles, right: Singles, total: Singles) -> None:
    sgemm(1, right.T, left.T, 1, total.T, overwrite_c=True)


def taps(layer: int, cells: int) -> list[tuple[slice, slice, slice]]:
    """For a cell and each of its four neighbours: the rows of the weights, the cells that read, and those read."""
    frames, bands = STEPS[layer]
    return [
        (
            slice(WIDTH * tap, WIDTH * (tap + 1)),
            slice(max(-shift, 0), cells - max(shift, 0)),
            slice(max(shift, 0), cells - max(-shift, 0)),
        )
        for tap, shift in enumerate((0, -frames * BANDS, frames * BANDS, -bands, bands))
    ]


def by_head(cells: Singles) -> Singles:
    """From cells × heads to (frames · heads) × bands."""
    return cells.reshape(-1, BANDS, HEADS).transpose(0, 2, 1).reshape(-1, BANDS)


def by_cell(rows: Singles) -> Singles:
    return rows.reshape(-1, HEADS, BANDS).transpose(0, 2, 1).reshape(-1, HEADS)


def frame_sums(cells: Singles) -> Singles:
    return np.asarray(np.ones(BANDS, np.float32) @ cells.reshape(-1, BANDS, WIDTH))


@dataclass
class Run:
    """One pass through the network, with what its gradient needs."""

    weights: Weights
    cues: Singles
    states: list[Singles] = field(default_factory=list)
    firing: list[NDArray[np.bool_]] = field(default_factory=list)
    pitches: dict[int, Singles] = field(default_factory=dict)

    def masks(self) -> Singles:
        """Cells × 2: the voice's share of the mid and of the side signal."""
        weights = self.weights
        state = ((self.cues @ weights["input"]).reshape(-1, BANDS, WIDTH) + weights["bands"]).reshape(-1, WIDTH)
        for layer in range(len(STEPS)):
            self.states.append(state)
            of_frames = frame_sums(state) / BANDS @ weights[f"frame{layer}"] + weights[f"bias{layer}"]
            total: Singles = np.repeat(of_frames, BANDS, axis=0)
            for rows, reading, read in taps(layer, len(state)):
                add_product(state[read], weights[f"taps{layer}"][rows], total[reading])
            if layer in PITCHED:
                scores = by_head(state @ weights[f"votes{layer}"]) @ MATCHES.T
                odds = np.exp(np.maximum(scores - scores.max(1, keepdims=True), -30))
                self.pitches[layer] = odds / odds.sum(1, keepdims=True)
                add_product(by_cell(self.pitches[layer] @ COMBS), weights[f"harmonics{layer}"], total)
            self.firing.append(total > 0)
            state = np.add(np.maximum(total, 0, out=total), state, out=total)
        self.states.append(state)
        return np.asarray(1 / (1 + np.exp(-(state @ weights["output"] + weights["bias"]).clip(-20, 20))))

    def gradient(self, of_logits: Singles) -> Weights:
        weights = self.weights
        found = {"output": self.states[-1].T @ of_logits, "bias": of_logits.sum(0, keepdims=True)}
        of_state = of_logits @ weights["output"].T
        for layer in reversed(range(len(STEPS))):
            state = self.states[layer]
            of_total = of_state * self.firing[layer]
            found[f"taps{layer}"] = np.empty_like(weights[f"taps{layer}"])
            for rows, reading, read in taps(layer, len(state)):
                found[f"taps{layer}"][rows] = state[read].T @ of_total[reading]
                add_product(of_total[reading], weights[f"taps{layer}"][rows].T, of_state[read])
            of_frames = frame_sums(of_total)
            found[f"frame{layer}"] = frame_sums(state).T @ of_frames / BANDS
            found[f"bias{layer}"] = of_frames.sum(0, keepdims=True)
            of_state.reshape(-1, BANDS, WIDTH)[:] += (of_frames @ weights[f"frame{layer}"].T / BANDS)[:, None]
            if layer in PITCHED:
                pitches = self.pitches[layer]
                found[f"harmonics{layer}"] = by_cell(pitches @ COMBS).T @ of_total
                of_pitches = by_head(of_total @ weights[f"harmonics{layer}"].T) @ COMBS.T
                of_scores = pitches * (of_pitches - (pitches * of_pitches).sum(1, keepdims=True))
                of_votes = by_cell(of_scores @ MATCHES)
                found[f"votes{layer}"] = state.T @ of_votes
                add_product(of_votes, weights[f"votes{layer}"].T, of_state)
        return found | {"input": self.cues.T @ of_state, "bands": of_state.reshape(-1, BANDS, WIDTH).sum(0)}
