"""Ways to damage a real recording, some with recorded noise, hum and clicks."""

import numpy as np
from scipy.signal import correlate

from common import Samples, snr
from recordings import Library, Recording, runs


def joined(parts: list[Samples], rate: int) -> Samples:
    """One after another at -26 dBFS RMS, each faded at its ends so that the joins are no damage."""
    faded = []
    for part in parts:
        from_an_end = np.minimum(np.arange(len(part)), np.arange(len(part))[::-1]) / rate
        faded.append(0.05 * (part.T * np.minimum(1, from_an_end / 0.05)).T / part.std())
    return np.concatenate(faded)


def talk(readers: list[Recording], rate: int, seconds: float) -> Samples:
    """The readers in turns of 7.5 s."""
    return np.resize(joined([reader.mono(rate, 7.5) for reader in readers], rate), round(seconds * rate))


def under(sound: Samples, addition: Samples, decibels: float) -> Samples:
    """`addition`, looped or cut to the length of `sound`, and that far below it."""
    fitted = np.resize(addition, len(sound))
    return np.asarray(fitted * sound.std() / fitted.std() * 10 ** (-decibels / 20))


def clipped_to(samples: Samples, decibels: float) -> Samples:
    low, high = 0.0, np.abs(samples).max()
    for _ in range(20):
        level = (low + high) / 2
        low, high = (level, high) if snr(samples, samples.clip(-level, level)) < decibels else (low, level)
    return np.asarray(samples.clip(-level, level))


def hum_loop(library: Library, rate: int) -> Samples:
    """About 20 s of recorded hum, cut where its end runs into its start."""
    hum = library.of("hum")[0].mono(rate, 21)
    likeness = correlate(hum[20 * rate :][: rate // 5], hum[: rate // 10], "valid")
    return hum[: 20 * rate + int(np.argmax(likeness))]


def disc_clicks(library: Library, rate: int) -> list[Samples]:
    """The clicks alone: each disc less its repair."""
    return [disc.mono(rate) - repaired.mono(rate) for disc, repaired in runs(library.of("disc"), 2)]


def with_clicks(samples: Samples, count: int, size: float, random: np.random.Generator) -> Samples:
    """Bursts of 20 samples, in all channels."""
    bursts = np.zeros(len(samples))
    for start in random.integers(len(samples) - 20, size=count):
        bursts[start : start + 20] = size * random.standard_normal(20) * np.exp(-np.arange(20) / 7)
    return np.asarray((samples.T + bursts).T)


def with_dropouts(samples: Samples, count: int, length: int, random: np.random.Generator) -> Samples:
    """One in the middle half of each of `count` equal stretches."""
    damaged = samples.copy()
    for place in (np.arange(count) + random.uniform(0.25, 0.75, count)) / count:
        damaged[int(place * len(samples)) :][:length] = 0
    return damaged


ALL_FIVE = "noise and hum 18 dB down, clipping that leaves 18 dB, two clicks a second and a dropout of 20 ms every 5 s"


def with_all_five(clean: Samples, rate: int, noise: Recording, library: Library) -> Samples:
    """As `ALL_FIVE` says."""
    random, seconds = np.random.default_rng(0), len(clean) // rate
    noisy = clean + under(clean, noise.mono(rate, seconds), 18) + under(clean, hum_loop(library, rate), 18)
    damaged = with_dropouts(clipped_to(noisy, 18), seconds // 5, rate // 50, random)
    return with_clicks(damaged, 2 * seconds, 1.5 * clean.std(), random)


def noise_level(clean: Samples) -> float:
    """The RMS of the noise that `with_all_five` adds."""
    return float(clean.std() * 10 ** (-18 / 20))
