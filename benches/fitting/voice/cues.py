"""What the network is shown of a song, as `engine/src/separate/voice` computes it. A test there holds the two alike."""

import numpy as np
from numpy.typing import NDArray
from scipy.fft import rfft

Singles = NDArray[np.float32]
Spectra = NDArray[np.complex64]

RATE = 16_000
WINDOW = 1280
HOP = WINDOW // 4
SPACING = RATE / WINDOW
FLOOR = 1e-6
SIDE_RANGE = (-6, 2)
APART = 25
"""Frames that lie nearer than this are not repeats."""


def band_edges() -> NDArray[np.int64]:
    edges = [0]
    while edges[-1] <= WINDOW // 2:
        edge = edges[-1]
        edges.append(min(WINDOW // 2 + 1, edge + max(1, (edge + edge * edge // 400) // 64)))
    return np.array(edges)


EDGES = band_edges()
BANDS = len(EDGES) - 1
WIDTHS = np.diff(EDGES)
POOLING = np.repeat(np.diag(1 / WIDTHS), WIDTHS, axis=0).astype(np.float32)
"""Bins × bands: takes the mean in each band."""


def spectra(signal: Singles) -> Spectra:
    """Frames × bins."""
    padded = np.pad(signal, (WINDOW - HOP, WINDOW - 1))
    window = np.sin(np.pi * (np.arange(WINDOW, dtype=np.float32) + 0.5) / WINDOW) ** 2
    return np.asarray(rfft(np.lib.stride_tricks.sliding_window_view(padded, WINDOW)[::HOP] * window))


def mid_and_side(stereo: Singles) -> list[Spectra]:
    return [spectra(stereo[0] + stereo[1]), spectra(stereo[0] - stereo[1])]


def powers(frames: Spectra) -> Singles:
    return np.asarray((frames.real**2 + frames.imag**2) @ POOLING)


def repeats(levels: Singles, usual: Singles, kept: NDArray[np.int64]) -> tuple[Singles, Singles]:
    """The median and a low quantile of the levels of those `kept` frames that are most like each frame."""
    shapes = np.exp(levels / 4) - np.exp(usual / 4)
    shapes /= np.sqrt((shapes**2).sum(1, keepdims=True) + 1e-12)
    likeness = shapes @ shapes[kept].T
    likeness[np.abs(np.arange(len(levels))[:, None] - kept) < APART] -= 4
    count = min(max(len(kept) // 12, 8), 48, len(kept))
    nearest = kept[np.argpartition(-likeness, count - 1, axis=1)[:, :count]]
    ordered = np.sort(np.ascontiguousarray(levels[nearest].transpose(0, 2, 1)), axis=2)
    return ordered[..., count // 2], ordered[..., count // 8]


def bends(frames: Spectra, lag: int) -> list[Singles]:
    """The cosine and sine of how far each band's phase is from where a steady frequency would have it."""
    magnitudes = np.abs(frames)
    phases = np.pad(frames * (1 / (magnitudes + 1e-12)), ((lag, lag), (0, 0)))
    bent = phases[2 * lag :] * phases[: -2 * lag] * frames.conj() ** 2
    total = magnitudes**2 @ POOLING + FLOOR
    return [np.ascontiguousarray(part) @ POOLING / total for part in (bent.real, bent.imag)]


def measure(mid: Spectra, side: Spectra) -> Singles:
    """Frames × bands × cues."""
    power = powers(mid)
    kept = np.flatnonzero(power.any(1) & (np.arange(len(power)) % 2 == 0))
    unit = power[kept].mean()
    levels = np.log(power / unit + FLOOR)
    usual = levels[kept].mean(0)
    median, low = repeats(levels, usual, kept)
    scaled = mid / np.sqrt(unit)
    width = np.log(powers(side) / unit + 1e-3 * FLOOR) - levels
    contrasts = [(levels - other) / 2 for other in (usual, median, low)]
    planes = [(levels + 4) / 3, *contrasts, *bends(scaled, 1), bends(scaled, 3)[0], width.clip(*SIDE_RANGE) / 4]
    return np.stack(planes, axis=2).astype(np.float32)


def combs() -> Singles:
    """Pitches × bands: where the harmonics lie of each pitch from 80 Hz up, in steps of 20 cents."""
    pitches = 80 * 2 ** (np.arange(224) / 60)[:, None]
    hertz = SPACING * np.arange(len(POOLING))
    distances = hertz - pitches * np.maximum(np.round(hertz / pitches), 1)
    return np.asarray(np.exp(-0.5 * (distances / (10 + 0.005 * hertz)) ** 2) @ POOLING, np.float32)
