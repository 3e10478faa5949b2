"""Ways to damage a real recording, some with recorded noise, hum and crackle."""

import numpy as np
from scipy.signal import butter, correlate, sosfilt

from common import Samples, gain, snr
from recordings import LEVEL, Library, Recording

ALL_FIVE = "noise and hum 18 dB down, clipping that leaves 18 dB, two clicks a second and a dropout of 20 ms every 5 s"
ALL_FIVE_DB = 18
SHELLAC_SPEED = 2.34
"""78 turns a minute over 33⅓. A groove that is played so fast has sharper and denser clicks."""


def joined(parts: list[Samples], rate: int) -> Samples:
    """One after another at `LEVEL`, each faded at its ends so that the joins are no damage."""
    faded = []
    for part in parts:
        from_an_end = np.minimum(np.arange(len(part)), np.arange(len(part))[::-1]) / rate
        faded.append(LEVEL * (part.T * np.minimum(1, from_an_end / 0.05)).T / part.std())
    return np.concatenate(faded)


def talk(library: Library, rate: int, seconds: int) -> Samples:
    """The readers in turns of 10 s."""
    return joined([reader.mono(rate, 10) for reader in library.of("speech")], rate)[: seconds * rate]


def medley(library: Library, rate: int, seconds: int) -> Samples:
    """The pieces of music in stereo, 10 s of each."""
    return joined([piece.channels(rate, 10) for piece in library.of("music")], rate)[: seconds * rate]


def under(sound: Samples, addition: Samples, decibels: float) -> Samples:
    """`addition`, looped or cut to the length of `sound`, and that far below it."""
    fitted = np.resize(addition, len(sound))
    return np.asarray(fitted * sound.std() / fitted.std() * gain(-decibels))


def hiss(shape: tuple[int, ...], decibels: float, random: np.random.Generator) -> Samples:
    """White noise, that far below `LEVEL`."""
    return random.normal(0, LEVEL * gain(-decibels), shape)


def clipped_to(samples: Samples, decibels: float) -> Samples:
    """Clipped at the level that leaves that signal-to-error ratio."""
    low = 0.0
    high = np.abs(samples).max()
    for _ in range(20):
        level = (low + high) / 2
        if snr(samples, samples.clip(-level, level)) < decibels:
            low = level
        else:
            high = level
    return np.asarray(samples.clip(-level, level))


def hum_loop(recording: Recording, rate: int) -> Samples:
    """A recorded hum, cut after whole periods, with its end faded into its start."""
    hum = recording.mono(rate)
    overlap = rate // 10
    latest_cuts = len(hum) - 2 * overlap
    cut = latest_cuts + int(np.argmax(correlate(hum[latest_cuts:], hum[:overlap], "valid")))
    fade = np.linspace(0, 1, overlap)
    return np.concatenate([fade * hum[:overlap] + (1 - fade) * hum[cut : cut + overlap], hum[overlap:cut]])


def crackle(groove: Recording, rate: int, speed: float = 1) -> Samples:
    """Without the turntable's rumble, which would outweigh the clicks and is not for a declicker to remove."""
    played = groove.mono(round(rate / speed))
    return np.asarray(sosfilt(butter(4, 500, "high", fs=rate, output="sos"), played))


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


def with_all_five(clean: Samples, rate: int, noise: Recording, hum: Recording) -> Samples:
    """As `ALL_FIVE` says."""
    random = np.random.default_rng(0)
    seconds = len(clean) // rate
    noisy = clean + under(clean, noise.mono(rate), ALL_FIVE_DB) + under(clean, hum_loop(hum, rate), ALL_FIVE_DB)
    damaged = with_dropouts(clipped_to(noisy, ALL_FIVE_DB), seconds // 5, rate // 50, random)
    return with_clicks(damaged, 2 * seconds, 1.5 * clean.std(), random)


def noise_level(clean: Samples) -> float:
    """The RMS of the noise that `with_all_five` adds."""
    return float(clean.std() * gain(-ALL_FIVE_DB))
