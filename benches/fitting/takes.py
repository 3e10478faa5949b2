"""Undamaged sound in the forms in which it arrives, and the ways by which damaged sound reaches a file."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.signal import butter, lfilter, resample, sosfilt

from common import Samples
from fitting import material, synthesiser
from fitting.material import CLEAN_KINDS, Excerpt, Workshop, resampled, rounded
from fitting.synthesiser import Random, log_uniform

SYNTHESISED = 260
CODINGS = (("mp3", 48), ("mp3", 80), ("mp3", 128), ("aac", 64), ("aac", 96), ("opus", 32), ("opus", 32), ("opus", 96))


@dataclass(frozen=True)
class Take:
    """One channel."""

    samples: Samples
    rate: int

    @property
    def seconds(self) -> float:
        return len(self.samples) / self.rate

    def holding(self, samples: Samples) -> "Take":
        return replace(self, samples=samples)

    def at(self, rate: int) -> "Take":
        return Take(resampled(self.samples, self.rate, rate), rate)

    def peaking_at(self, peak: float) -> "Take":
        return self.holding(self.samples * peak / max(1e-9, np.abs(self.samples).max()))

    def part(self, seconds: float, random: Random) -> "Take":
        length = round(seconds * self.rate)
        part = self.samples[random.integers(max(1, len(self.samples) - length)) :][:length]
        return self.holding(part if part.any() else self.samples[:length])

    def filtered(self, corner: float, order: int, kind: str) -> "Take":
        sections = butter(order, min(corner, 0.45 * self.rate), kind, fs=self.rate, output="sos")
        return self.holding(sosfilt(sections, self.samples))


@dataclass(frozen=True)
class Way:
    """What happens to a take between the damage and the file."""

    name: str
    rate: int
    corner: float = 0
    order: int = 0
    kilobits: int = 0

    @staticmethod
    def draw(random: Random, rate: int, coded: float = 0.4) -> "Way":
        """Through a codec with the probability `coded`."""
        if random.random() < coded:
            codec, kilobits = CODINGS[random.integers(len(CODINGS))]
            return Way(codec, 44_100 if codec != "opus" and rate == 44_100 else 48_000, kilobits=kilobits)
        name = random.choice(["float", "rounded", "dithered", "resampled", "low cut"], p=[0.2, 0.35, 0.15, 0.15, 0.15])
        new_rate = int(random.choice([16_000, 22_050, 48_000, 48_000, 96_000])) if name == "resampled" else rate
        order = int(random.integers(1, 3))
        return Way(str(name), new_rate, corner=log_uniform(random, 4, 40) * order**2, order=order)

    def linear_part(self, take: Take) -> Take:
        return take.filtered(self.corner, self.order, "highpass") if self.name == "low cut" else take.at(self.rate)

    def send(self, take: Take, random: Random) -> Take:
        take = self.linear_part(take)
        if self.kilobits:
            return take.holding(material.coded(take.samples, take.rate, self.name, self.kilobits))
        if self.name == "float":
            return take
        return take.holding(rounded(take.samples, random if self.name == "dithered" else None))


def sources(workshop: Workshop) -> list[Excerpt]:
    """Every clean recording, and the synthesised pieces."""
    pieces = [Excerpt(f"piece {index}", "synthesised", f"piece {index}", Path(), 0) for index in range(SYNTHESISED)]
    return workshop.excerpts((*CLEAN_KINDS, "noise")) + pieces


def original(source: Excerpt) -> Take:
    if source.kind == "synthesised":
        return Take(*synthesiser.piece(source.random("piece")))
    samples, rate = source.read(10)
    return Take(samples[:, np.argmax(samples.std(axis=0))], rate)


def lasting(source: Excerpt, random: Random) -> Take:
    """The original, or a pattern of it if it is a single stroke or word."""
    take = original(source)
    return take if take.seconds > 2.5 else sequenced(take, random)


def clean_takes(source: Excerpt) -> Iterator[Take]:
    """As it is, through a codec, and after some of what studios do."""
    random = source.random("clean")
    yield original(source)
    take = lasting(source, random).part(6, random).peaking_at(random.uniform(0.3, 0.9))
    yield Way.draw(random, take.rate, coded=1).send(take, random)
    take = produced(lasting(source, random).part(6, random), source.kind, random).peaking_at(random.uniform(0.1, 0.95))
    yield Way.draw(random, take.rate, coded=0.25).send(take, random)
    if source.kind == "synthesised":
        # A steep resampler rings into the silence around a hard edge.
        take = original(source)
        yield Take(resample(take.samples, round(take.seconds * 16_000)), 16_000)


def produced(take: Take, kind: str, random: Random) -> Take:
    choice = random.random()
    if kind in ("speech", "telephone", "singing") and choice < 0.6:
        return gated(take.at(int(random.choice([take.rate, 48_000]))), random)
    if kind in ("percussion", "electronic", "effects") and choice < 0.5:
        return sequenced(take, random)
    return limited(take, random) if choice < 0.85 else take


def sequenced(take: Take, random: Random, seconds: float = 6) -> Take:
    """Played from its first attack on a beat, as a sampler does: each stroke rings on, or is choked before the next."""
    sound = take.samples[np.argmax(np.abs(take.samples) > 0.02 * np.abs(take.samples).max()) :]
    step = round(log_uniform(random, 0.1, 0.7) * take.rate)
    if random.random() < 0.5:
        sound = sound[: round(step * random.uniform(0.3, 1))]
        release = log_uniform(random, 0.0005, 0.02) * take.rate
        sound = sound * np.minimum(1, np.arange(len(sound))[::-1] / release)
    samples = np.zeros(round(seconds * take.rate))
    accents = random.choice([0, 0.7])
    for start in range(step // 2, len(samples), step):
        place = samples[start:][: len(sound)]
        place += sound[: len(place)] * (1 - accents * random.random()) * (random.random() < 0.85)
    return take.holding(samples)


def gated(take: Take, random: Random) -> Take:
    pole = np.exp(-1 / (log_uniform(random, 0.002, 0.03) * take.rate))
    level = np.sqrt(lfilter([1 - pole], [1, -pole], take.samples**2))
    is_open = (level > log_uniform(random, 0.03, 0.4) * take.samples.std()).astype(float)
    hold = round(log_uniform(random, 0.003, 0.1) * take.rate)
    held = maximum_filter1d(is_open, 2 * hold + 1, origin=hold)
    ramp = max(1, round(log_uniform(random, 0.00005, 0.01) * take.rate))
    return take.holding(take.samples * uniform_filter1d(held, ramp).round(6) ** random.choice([1, 3]))


def limited(take: Take, random: Random) -> Take:
    """Through a limiter that looks ahead, driven by 3 to 18 dB."""
    ceiling = np.abs(take.samples).max() * 10 ** (-random.uniform(3, 18) / 20)
    ahead = round(log_uniform(random, 0.001, 0.006) * take.rate)
    excess = np.log(np.maximum(1, maximum_filter1d(np.abs(take.samples), 2 * ahead + 1) / ceiling))
    # The reduction falls off in a straight line, which a running maximum gives.
    fall = np.arange(len(excess)) / (log_uniform(random, 0.02, 0.3) * take.rate)
    reduction = uniform_filter1d(np.maximum.accumulate(excess + fall) - fall, 2 * ahead + 1)
    return take.holding(take.samples * np.exp(-reduction))
