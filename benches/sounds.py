"""Synthesised audio for the manual's pictures and the papers' experiments: a small band, and ways to damage it."""

import numpy as np

from common import Samples

RATE = 44_100


def melody(seconds: float, lowest: float, beat: float, seed: int) -> Samples:
    """Plucked notes from a pentatonic scale, each ringing into the next."""
    random = np.random.default_rng(seed)
    time = np.arange(int(2 * beat * RATE)) / RATE
    samples = np.zeros(int(seconds * RATE) + len(time))
    for start in range(0, int(seconds * RATE), int(beat * RATE)):
        pitch = lowest * 2 ** (random.choice([0, 3, 5, 7, 10, 12]) / 12)
        partials = [
            np.sin(2 * np.pi * pitch * k * time + random.uniform(0, 6)) * np.exp(-(1.5 + 0.4 * k) * time / beat) / k
            for k in range(1, 13)
        ]
        envelope = np.minimum(1, 200 * time) * np.minimum(1, 50 * time[::-1])
        samples[start : start + len(time)] += random.uniform(0.1, 0.2) * envelope * np.sum(partials, axis=0)
    return samples[: int(seconds * RATE)]


def drums(seconds: float, seed: int) -> Samples:
    time = np.arange(int(seconds * RATE)) / RATE
    hiss = np.convolve(np.random.default_rng(seed).standard_normal(len(time)), np.hanning(6), "same")
    since = (time + 0.25) % 0.5
    return np.asarray(0.03 * hiss * np.minimum(1, 500 * since) * np.exp(-25 * since))


def wah(seconds: float) -> Samples:
    """A drone under one resonance that sweeps up and down."""
    time = np.arange(int(seconds * RATE))[:, None] / RATE
    partials = 90.0 * np.arange(1, 60)
    centre = 1000 * 2 ** (1.3 * np.sin(2 * np.pi * 0.7 * time))
    gains = 1 / np.abs(1 - (partials / centre) ** 2 + 0.1j * partials / centre)
    return np.asarray(0.01 * np.sum(gains * np.sin(2 * np.pi * partials * time + partials**2), axis=1))


def band(seconds: float, seed: int = 0) -> dict[str, Samples]:
    """The stems by name, each over a faint noise of its own."""
    stems = {
        "bass": melody(seconds, 82, 0.5, seed),
        "lead": melody(seconds, 440, 0.25, seed + 100),
        "drums": drums(seconds, seed),
    }
    random = np.random.default_rng(seed + 200)
    return {name: stem + random.normal(0, 2e-4, len(stem)) for name, stem in stems.items()}


def clipped(samples: Samples) -> Samples:
    level = np.quantile(np.abs(samples), 0.88)
    return np.asarray(samples.clip(-level, level))


def with_clicks(samples: Samples) -> Samples:
    """Ten in a second."""
    random = np.random.default_rng(1)
    damaged = samples.copy()
    for start in random.integers(0, len(samples) - 20, 10 * len(samples) // RATE):
        damaged[start : start + 20] += 0.15 * random.standard_normal(20) * np.exp(-np.arange(20) / 6)
    return damaged


def with_dropouts(samples: Samples) -> Samples:
    """30 ms of silence in every second."""
    return np.where((np.arange(len(samples)) - int(0.61 * RATE)) % RATE < 0.03 * RATE, 0, samples)


def room(seed: int) -> Samples:
    """The responses of two microphones: taps × 2."""
    random = np.random.default_rng(seed)
    time = np.arange(int(0.25 * RATE)) / RATE
    taps = 0.012 * random.standard_normal((len(time), 2)) * np.exp(-25 * time)[:, None]
    taps[random.integers(0, 20, 2), [0, 1]] += 0.6
    return np.asarray(taps)
