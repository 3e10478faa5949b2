"""The classifier that tells whine, whistles and buzz at any frequency from notes.

True candidates are tones that were added. False ones are all that music has of its own, as it is and at other
speeds, and synthesised notes. What speech and noise have of their own may well be whine, so it is left out.
"""

import numpy as np
from scipy.fft import irfft
from scipy.signal import butter, sosfilt

from common import Samples, gain
from fitting.hum import Scene, examples_of
from fitting.material import CLEAN_KINDS, Excerpt, Workshop
from fitting.mixing import MUSICAL, Source, hiss, levelled
from fitting.network import Design, fit
from fitting.synthesiser import log_uniform

PHONE_HZ = 1300 / 6
TABLE = 1 << 13
ABOUT_THE_MAINS = ("first", "second", "third", "odd", "even", "high", "beside_a_note", "detuning", "large_detuning")
"""The features that mean something only for hum of 50 or 60 Hz."""


def sway(seconds: Samples, period: float, random: np.random.Generator) -> Samples:
    return np.asarray(np.sin((2 * np.pi * (seconds / period + random.random())).astype(np.float32)))


def periodic(turns: Samples, decibels: Samples, random: np.random.Generator) -> Samples:
    """A wave whose harmonics have these levels."""
    amplitudes = 10 ** (decibels / 20) * np.exp(2j * np.pi * random.random(len(decibels)))
    return levelled(irfft(np.r_[0, amplitudes], TABLE)[(turns * TABLE).astype(np.int64) % TABLE])


def slope(frequency: float, most: int, rate: int, random: np.random.Generator) -> Samples:
    """The levels of at most so many harmonics."""
    numbers = np.arange(1, 1 + max(1, min(most, int(0.47 * rate / frequency))))
    return np.asarray(random.normal(0, random.uniform(0, 7), len(numbers)) - random.uniform(0, 25) * np.log10(numbers))


def bursts(seconds: Samples, shortest: float, random: np.random.Generator) -> Samples:
    starts = random.uniform(0, seconds[-1] - shortest, random.integers(1, 4))
    each = [(seconds > start) & (seconds < start + shortest * log_uniform(random, 1, 6)) for start in starts]
    return np.asarray(np.any(each, axis=0), float)


def tone(length: int, rate: int, random: np.random.Generator) -> tuple[Samples, float]:
    """With its fundamental. It has a level of one while it sounds."""
    seconds = np.arange(length) / rate
    kind = random.choice(["lone", "comb", "phone", "bursts"], p=[0.38, 0.37, 0.13, 0.12])
    if kind == "phone":
        frames = (seconds + random.random()) * PHONE_HZ
        pulses = (frames % 1 < random.choice([0.125, 0.25], p=[0.8, 0.2])) & (frames.astype(int) % 26 != 25)
        band = [log_uniform(random, 50, 600), log_uniform(random, 2000, 0.45 * rate)]
        wave = levelled(sosfilt(butter(2, band, "band", fs=rate, output="sos"), pulses))
        return wave * bursts(seconds, 0.8, random), PHONE_HZ
    lowest, highest = {"lone": (70, 0.49 * rate), "comb": (40, 3000), "bursts": (40, 400)}[kind]
    frequency = log_uniform(random, lowest, highest)
    if kind == "lone" and random.random() < 0.3:
        frequency = random.uniform(0.1, 0.49) * rate
    # A crystal holds its frequency, and a motor does not quite.
    wander_hz = (random.random() < 0.5) * min(log_uniform(random, 0.01, 2), 5e-4 * frequency)
    turns = np.cumsum(frequency + wander_hz * sway(seconds, random.uniform(6, 40), random).astype(float)) / rate
    most = {"lone": 1, "comb": round(log_uniform(random, 2, 60)), "bursts": 100}[kind]
    wave = periodic(turns, slope(frequency, most, rate, random), random)
    wave *= 1 + log_uniform(random, 0.002, 0.1) * sway(seconds, random.uniform(4, 30), random)
    if kind == "bursts":
        return wave * bursts(seconds, 2.5, random), frequency
    if seconds[-1] > 12 and random.random() < 0.3:
        wave[:: random.choice([-1, 1])][: random.integers(length // 2)] = 0
    return wave, frequency


def note(length: int, rate: int, random: np.random.Generator) -> Samples:
    """A synthesiser's: in tune, and held for a while or throughout. Or a beep."""
    seconds = np.arange(length) / rate
    frequency = float(440 * 2 ** ((random.integers(-40, 30) + random.normal(0, 0.015)) / 12))
    most = round(log_uniform(random, 1, 80))
    held = bursts(seconds, 1.5, random) if random.random() < 0.7 else np.ones(length)
    if random.random() < 0.2:
        frequency = log_uniform(random, 200, 3500)
        most = int(random.integers(1, 4))
        held = bursts(seconds, 0.7, random)
    return np.asarray(periodic(seconds * frequency, slope(frequency, most, rate, random), random) * held)


def scenes_of(workshop: Workshop, excerpt: Excerpt) -> list[Scene]:
    random = excerpt.random("tones")
    source = Source(excerpt)
    is_meant = excerpt.kind in (*MUSICAL, "effects")
    scenes = []
    for index in range(8 if is_meant else 3):
        rate = 32000 if random.random() < 0.2 else 16000
        speed = 2 ** (random.integers(-5, 6) / 12 if index < 4 else random.uniform(-0.4, 0.4)) if index else 1
        seconds = random.uniform(3, 20)
        is_added = index % 2 == 1 or not is_meant
        if not is_added:
            seconds = min(seconds, max(3, len(source.samples) / source.rate / speed))
        length = round(seconds) * rate
        sound = source.played(length, rate, speed, random)
        if random.random() < 0.3:
            sound += hiss(length, rate, random) * gain(-random.uniform(15, 50))
        frequency = np.inf
        level = gain(-random.uniform(5, 42))
        is_note = is_added and random.random() < (0.25 if is_meant else 0.12)
        if is_note:
            sound += note(length, rate, random) * gain(random.uniform(-22, 25))
        elif is_added:
            wave, frequency = tone(length, rate, random)
            sound += level * wave
        found = workshop.measure("tones", sound, rate)
        ratios = found["frequency"] / frequency
        is_harmonic = (np.abs(ratios - ratios.round()) < 0.002 * ratios) & (ratios > 0.9)
        labels = is_harmonic & (found["power"] < 4 * level**2)
        # A studio's monitor whistles in many a piece.
        is_known = labels | ((found["frequency"] < 7000) & (is_meant | (is_note & (found["level"] > -24))))
        if is_known.any():
            scenes.append(Scene(excerpt.maker, found.only(is_known), labels[is_known]))
    return scenes


def make_scenes(workshop: Workshop) -> list[Scene]:
    return workshop.each(scenes_of, workshop.excerpts(CLEAN_KINDS))


def fit_scenes(scenes: list[Scene]) -> None:
    examples = examples_of(scenes, without=ABOUT_THE_MAINS)
    levels = examples.features[:, examples.names.index("level")]
    # Taking a note away is the worse error, and more so the louder it is.
    examples.weights = np.where(examples.labels, 1, np.interp(levels, [-40, -15], [1, 4]))
    fit("tones", examples, Design(hidden=(16,), penalty=0.1, steps=4000))


def fit_tones(workshop: Workshop) -> None:
    fit_scenes(make_scenes(workshop))
