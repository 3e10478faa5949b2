"""Sounds that are clean by construction and look most like damage: bare waves, hard edges and digital silence."""

import numpy as np
from scipy.signal import butter, lfilter, resample_poly, sosfilt

from common import Samples

Random = np.random.Generator

WAVES = ("sine", "partials", "saw", "square", "pulse", "triangle", "bell", "noise", "pluck", "kick", "tick", "voice")
WAVES_OF_MANY_SHAPES = ("driven", "additive", "grains")


def log_uniform(random: Random, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


class Instrument:
    def __init__(self, random: Random, rate: int) -> None:
        self.rate = rate
        self.wave = random.choice(WAVES + 3 * WAVES_OF_MANY_SHAPES)
        self.oversampling = int(random.choice([1, 4]))
        self.cutoff = min(log_uniform(random, 400, 60_000), 0.47 * rate)
        self.attack = random.choice([1e-6, log_uniform(random, 0.0003, 0.04)], p=[0.25, 0.75])
        self.release = random.choice([1e-6, log_uniform(random, 0.0005, 0.05)], p=[0.25, 0.75])
        self.decay = log_uniform(random, 0.005, 10)
        self.character = random.random()

    def note(self, pitch: float, seconds: float, random: Random) -> Samples:
        rate = self.rate * self.oversampling
        time = np.arange(max(8, round(seconds * rate))) / rate
        wave = self.oscillate(pitch * time, time, rate / pitch, random)
        envelope = np.minimum(1, time / self.attack) * np.minimum(1, time[::-1] / self.release)
        filtered = sosfilt(butter(2, self.cutoff, fs=rate, output="sos"), wave) if self.character < 0.6 else wave
        return np.asarray(resample_poly(filtered * envelope * np.exp(-time / self.decay), 1, self.oversampling))

    def oscillate(self, turns: Samples, time: Samples, period: float, random: Random) -> Samples:
        angle = 2 * np.pi * turns
        match self.wave:
            case "sine":
                wave = np.sin(angle)
            case "partials":
                wave = np.sum([np.sin(k * angle + k * k) / k**1.5 for k in range(1, 7)], axis=0)
            case "driven":
                wave = np.tanh((1 + 5 * self.character) * np.sin(angle))
            case "additive":
                harmonics = range(1, max(2, min(150, int(period / self.oversampling / 3))), 1 + (self.character < 0.3))
                table = np.linspace(0, 2 * np.pi, 8193)
                wave = np.interp(angle % (2 * np.pi), table, np.sum([np.sin(k * table) / k for k in harmonics], axis=0))
            case "grains":
                wave = 0.2 * random.standard_normal(len(time)) * random.standard_normal(len(time))
            case "saw":
                wave = 2 * (turns % 1) - 1
            case "square" | "pulse":
                wave = np.where(turns % 1 < (0.5 if self.wave == "square" else 0.1 + self.character / 4), 1.0, -1.0)
            case "triangle":
                wave = 4 * np.abs((turns + 0.75) % 1 - 0.5) - 1
            case "bell":
                wave = np.sin(angle + 4 * self.character * np.exp(-3 * time) * np.sin(1.41 * angle))
            case "noise":
                wave = 0.4 * random.standard_normal(len(time))
            case "pluck":
                strike = random.standard_normal(len(time)) * np.exp(-turns * 10)
                wave = lfilter([0.05], [1, -1.999 * np.cos(2 * np.pi / period), 0.99950025**2], strike)
            case "kick":
                sweep = 50 * time + 3 * (1 - np.exp(-time / 0.02))
                beater = 0.3 * np.exp(-time / 0.001) * np.cos(20 * angle)
                wave = np.sin(2 * np.pi * sweep) * np.exp(-time / 0.1) + beater
            case "tick":
                wave = np.sin(8 * angle) * np.exp(-time / (0.001 + 0.02 * self.character))
            case _:
                glide = turns + 0.02 * turns[-1] * np.sin(7 * time)
                pulses = np.diff(np.floor(glide), prepend=-1)
                formant = 2 * np.pi * (3 + 4 * self.character) / period
                wave = lfilter([0.2], [1, -2 * (1 - 2 / period) * np.cos(formant), (1 - 2 / period) ** 2], pulses)
        return np.asarray(wave, float)


def finished(samples: Samples, random: Random) -> Samples:
    """At half of full scale, and half of the time over hiss."""
    samples = samples * (0.5 / np.abs(samples).max())
    hiss = random.choice([0, log_uniform(random, 3e-5, 1e-2)])
    return np.asarray(samples + hiss * random.standard_normal(len(samples)))


def piece(random: Random, seconds: float = 6) -> tuple[Samples, int]:
    """One to three instruments that play a tune, a beat, a series of beeps or held notes."""
    rate = int(random.choice([8000, 16_000, 22_050, 44_100, 44_100, 48_000, 48_000]))
    samples = np.zeros(round(seconds * rate))
    beat = log_uniform(random, 0.09, 0.8)
    for _ in range(random.choice([1, 1, 2, 3])):
        instrument = Instrument(random, rate)
        step = beat * random.choice([1, 1, 2, 20])
        duty = random.choice([random.uniform(0.05, 0.6), random.uniform(0.6, 1), random.uniform(1, 3)])
        root = log_uniform(random, 45, 1200)
        semitones = random.choice([1, 12])
        for start in np.arange(0, seconds, step):
            note = instrument.note(root * 2 ** (random.integers(semitones) / 12), min(duty * step, seconds), random)
            place = samples[round(start * rate) :][: len(note)]
            place += note[: len(place)] / max(1e-9, np.abs(note).max())
    return finished(samples, random), rate


def chord(random: Random, seconds: float, fewest: int = 1) -> tuple[Samples, int]:
    """Up to five steady notes of a few partials each, as an organ, a pad or a test signal holds them."""
    rate = int(random.choice([8000, 16_000, 22_050, 44_100, 48_000]))
    time = np.arange(round(seconds * rate)) / rate
    root = log_uniform(random, 60, 700)
    slope = random.uniform(0.5, 2)
    numbers = np.arange(1, random.integers(2, 9))
    samples = np.zeros(len(time))
    for pitch in root * 2 ** random.uniform(0, 1.3, random.integers(fewest, 6)):
        for number in numbers[numbers * pitch < 0.45 * rate]:
            samples += np.sin(2 * np.pi * (number * pitch * time + random.random())) / number**slope
    return finished(samples, random), rate


def driven_line(random: Random, rate: int, seconds: float) -> Samples:
    """A bass or a kick drum whose one oscillator was driven through a curve on purpose."""
    step = round(random.choice([log_uniform(random, 0.15, 0.7), seconds], p=[0.7, 0.3]) * rate)
    time = np.arange(step) / rate
    root = log_uniform(random, 35, 400)
    sweep = random.choice([0, random.uniform(1, 10)]) * (1 - np.exp(-time / log_uniform(random, 0.01, 0.06)))
    decay = np.exp(-time / random.choice([log_uniform(random, 0.05, 2), np.inf]))
    gate = np.minimum(1, np.minimum(time, time[-1] * random.uniform(0.4, 1) - time) / 0.004).clip(0)
    drive = log_uniform(random, 1.2, 10)
    fades_before_the_curve = random.random() < 0.4
    notes = []
    for semitones in random.integers(random.choice([1, 12]), size=int(seconds * rate) // step + 1):
        wave = drive * np.sin(2 * np.pi * (root * 2 ** (semitones / 12) * time + sweep))
        notes.append(gate * (np.tanh(decay * wave) if fades_before_the_curve else decay * np.tanh(wave)))
    return np.concatenate(notes)[: round(seconds * rate)]
