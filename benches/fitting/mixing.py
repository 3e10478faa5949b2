"""Variations of the recordings, and noises to put under them, for the classifiers of the profile and of hum."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq

from common import Samples, gain
from fitting.material import Excerpt
from fitting.network import fold_of

SPOKEN = ("speech", "telephone")
MUSICAL = ("singing", "music", "percussion", "electronic")


@lru_cache(maxsize=400)
def loudest_channel(excerpt: Excerpt) -> tuple[Samples, int]:
    samples, rate = excerpt.read()
    return samples[:, samples.std(axis=0).argmax()].astype(np.float32), rate


class Source:
    """The loudest channel of an excerpt."""

    def __init__(self, excerpt: Excerpt) -> None:
        self.samples, self.rate = loudest_channel(excerpt)

    def played(self, length: int, rate: int, speed: float, random: np.random.Generator) -> Samples:
        """That many samples at `rate`, from anywhere in it and looped if need be, with a level of one."""
        needed = round(length * speed * self.rate / rate)
        start = random.integers(max(1, len(self.samples) - needed))
        part = np.resize(self.samples[start:], next_fast_len(needed, real=True))
        fast_length = round(len(part) * length / needed)
        return levelled(irfft(rfft(part), next_fast_len(fast_length, real=True))[:length])


def partners(excerpt: Excerpt, among: Sequence[Excerpt], count: int, random: np.random.Generator) -> list[Source]:
    """Others to mix it with. They are of its fold, so that validation has heard none of them."""
    own = [other for other in among if fold_of(other.maker) == fold_of(excerpt.maker)]
    return [Source(own[index]) for index in random.integers(len(own), size=count)]


def levelled(samples: Samples) -> Samples:
    return np.asarray(samples / (samples.std() + 1e-12), np.float32)


def filtered(samples: Samples, rate: int, random: np.random.Generator) -> Samples:
    """As through another microphone, and one time in five in a room."""
    octaves = np.log2(rfftfreq(len(samples), 1 / rate).clip(20) / 20)
    decibels = np.interp(octaves, np.linspace(0, 10, 6), random.normal(0, 3.5, 6))
    spectrum = rfft(samples) * 10 ** (decibels / 20)
    if random.random() < 0.2:
        decay = random.uniform(0.2, 0.9)
        times = np.arange(round(decay * rate)) / rate
        room = random.standard_normal(len(times)) * 10 ** (-3 * times / decay)
        room[0] = np.linalg.norm(room) * gain(random.uniform(0, 15))
        spectrum *= rfft(room, len(samples))
    return levelled(irfft(spectrum, len(samples)))


def hiss(length: int, rate: int, random: np.random.Generator) -> Samples:
    """White, or falling by up to 6 dB an octave, and sometimes with its treble cut."""
    hertz = rfftfreq(length, 1 / rate)
    slope = random.choice([0, random.uniform(-0.1, 0.5), random.uniform(0.3, 1)], p=[0.4, 0.45, 0.15])
    response = hertz.clip(random.uniform(40, 400)) ** -slope
    if random.random() < 0.3:
        response /= np.sqrt(1 + (hertz / random.uniform(1500, 12000)) ** random.choice([2, 4]))
    return levelled(irfft(rfft(random.standard_normal(length, np.float32)) * response, length))


def crowd(talkers: list[Source], length: int, rate: int, random: np.random.Generator) -> Samples:
    """From 6 to 30 voices at once."""
    voices = [source.played(length, rate, speed, random) for source in talkers for speed in (0.9, 1.1)]
    shifts = random.integers(length, size=random.integers(6, 30))
    return filtered(np.sum([np.roll(voices[shift % len(voices)], shift) for shift in shifts], axis=0), rate, random)


def buzz(frequencies: Samples, rate: int, random: np.random.Generator) -> Samples:
    """Up to 16 harmonics of a fundamental that has these `frequencies`, sample by sample."""
    numbers = np.arange(1, 17)
    decibels = random.normal(0, 6, 16) - random.uniform(0, 30) * np.log10(numbers)
    # A transformer gives mostly odd harmonics, a rectifier even ones, and a field may give a bare tone.
    weaker = [numbers < 0, numbers % 2 == 0, numbers % 2 == 1, numbers > random.integers(1, 4)]
    decibels[weaker[random.choice(4, p=[0.35, 0.3, 0.15, 0.2])]] -= random.uniform(10, 50)
    amplitudes = 10 ** (decibels / 20) * np.exp(2j * np.pi * random.random(16))
    cycle = irfft(np.r_[0, amplitudes], 4096)
    return levelled(cycle[(np.cumsum(frequencies) / rate * 4096).astype(int) % 4096])
