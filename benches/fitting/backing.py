"""The classifier that tells whether what lies under a voice is music, which must stay, or noise.

Each reader is heard over pieces of music, and over the noises that are most like it: machines and crowds.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq
from scipy.special import expit

from common import Samples, gain, table
from fitting.material import Candidates, Excerpt, Workshop
from fitting.mixing import SPOKEN, Source, buzz, crowd, filtered, hiss, levelled, partners
from fitting.network import Design, Examples, fit

SCENES = 18
RATES = {8000: 0.1, 16000: 0.6, 22050: 0.15, 44100: 0.15}
MUSIC = {"music": 0.25, "electronic": 0.07, "percussion": 0.08}
NOISES = {"noise": 0.18, "nature": 0.08, "machine": 0.12, "crowd": 0.08, "hiss": 0.14}
"""What lies under the voice, with its share of the scenes."""


@dataclass
class Scene:
    maker: str
    backing: str
    decibels: float
    """How far it lies under the voice."""
    block: Candidates


def machine(length: int, rate: int, random: np.random.Generator) -> Samples:
    """A rush with resonances, and the tones of some motors. They may labour, or beat against a twin."""
    octaves = np.log2(rfftfreq(length, 1 / rate).clip(20))
    decibels = np.zeros(len(octaves))
    for centre in random.uniform(6, 12, random.integers(8)):
        decibels += random.uniform(3, 18) * np.exp(-(((octaves - centre) / random.uniform(0.02, 0.4)) ** 2))
    sound = levelled(irfft(rfft(hiss(length, rate, random)) * 10 ** (decibels / 20), length))
    for pitch in 2 ** random.uniform(4.8, np.log2(rate / 33), random.integers(1, 4)):
        load = np.interp(np.linspace(0, 8, length), np.arange(9), random.standard_normal(9))
        motor = buzz(pitch * (1 + random.choice([0, 0.002, 0.006]) * load), rate, random)
        if random.random() < 0.3:
            motor += buzz(np.full(length, pitch * random.uniform(0.99, 1.01)), rate, random)
        sound += motor * 10 ** (random.choice([0, 1, 4]) * load / 20) * gain(random.uniform(-15, 12))
    return levelled(sound)


def draw_scene(
    source: Source, least_seconds: float, shares: dict[str, float], random: np.random.Generator
) -> tuple[int, int, str]:
    """The rate and the length of a scene, and which of `shares` lies under its voice."""
    rate = int(random.choice(list(RATES), p=list(RATES.values())))
    seconds = min(random.uniform(least_seconds, 5.8), len(source.samples) / source.rate)
    length = next_fast_len(round(rate * seconds), real=True)
    return rate, length, str(random.choice(list(shares), p=list(shares.values())))


def voice(source: Source, length: int, rate: int, random: np.random.Generator) -> Samples:
    return filtered(source.played(length, rate, 2 ** random.uniform(-0.2, 0.2), random), rate, random)


@dataclass
class Scenes:
    """The work for one reader."""

    pools: dict[str, list[Excerpt]]

    def sound(self, kind: str, reader: Excerpt, length: int, rate: int, random: np.random.Generator) -> Samples:
        if kind in ("hiss", "machine"):
            return (hiss if kind == "hiss" else machine)(length, rate, random)
        if kind == "crowd":
            return crowd(partners(reader, self.pools["speech"], 2, random), length, rate, random)
        source = partners(reader, self.pools[kind], 1, random)[0]
        return filtered(source.played(length, rate, 2 ** random.uniform(-0.35, 0.35), random), rate, random)

    def __call__(self, workshop: Workshop, reader: Excerpt) -> list[Scene]:
        random = reader.random("backing")
        source = Source(reader)
        scenes = []
        for _ in range(SCENES):
            rate, length, kind = draw_scene(source, 3, MUSIC | NOISES, random)
            under = random.uniform(-2, 22 if kind in MUSIC else 45 if kind == "hiss" else 28)
            mixture = voice(source, length, rate, random)
            mixture += self.sound(kind, reader, length, rate, random) * gain(-under)
            if random.random() < 0.4:
                mixture += hiss(length, rate, random) * gain(-under - random.uniform(4, 25))
            scenes.append(Scene(reader.maker, kind, under, workshop.measure("profile", mixture, rate)))
        return [scene for scene in scenes if len(scene.block) == 1]


def make_scenes(workshop: Workshop) -> list[Scene]:
    pools = {kind: workshop.excerpts([kind]) for kind in (*MUSIC, "noise", "nature", "speech")}
    return workshop.each(Scenes(pools), workshop.excerpts(SPOKEN))


def fit_scenes(name: str, scenes: list[Scene], meant: Collection[str], noises: Collection[str], design: Design) -> None:
    features = np.concatenate([scene.block.features for scene in scenes])
    labels = np.array([scene.backing in meant for scene in scenes])
    # Music is under fewer voices than noise is, and the fainter it is, the less is lost with it.
    weights = np.where(labels, [np.clip(gain(-0.8 * scene.decibels), 0.25, 1) for scene in scenes], 1)
    makers = [scene.maker for scene in scenes]
    examples = Examples(scenes[0].block.names, features, labels, weights, makers)
    music = expit(fit(name, examples, design))

    def row(kind: str) -> list[str]:
        own = music[[scene.backing == kind for scene in scenes]]
        return [kind, str(len(own)), *(f"{100 * found.mean():.0f}" for found in (own > 0.5, own < 0.3))]

    print("\nSingle blocks of unseen makers, % of which are taken for:\n")
    print(table(["Under the voice", "Blocks", "Music", "Certainly none"], [row(kind) for kind in (*meant, *noises)]))


def fit_backing(workshop: Workshop) -> None:
    fit_scenes("backing", make_scenes(workshop), MUSIC, NOISES, Design(hidden=(12,), penalty=1, steps=1500))
