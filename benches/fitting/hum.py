"""The classifier that tells hum from notes.

False candidates come from recordings that are played so much faster or slower that any hum of their own is out of
the way, half of them so that a strong partial lands on a harmonic of the mains. True ones come from added hum.
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import find_peaks, welch

from common import Samples, gain
from fitting.material import CLEAN_KINDS, Candidates, Excerpt, Workshop, resampled
from fitting.mixing import MUSICAL, Source, buzz, hiss, levelled
from fitting.network import Design, Examples, Flags, fit

RATE = 8000
HUMMING = 0.3
"""The share of the scenes that have hum. The engine knows it as `USUAL_RATE`."""
MAINS = (50, 60)


@dataclass
class Scene:
    maker: str
    candidates: Candidates
    labels: Flags


def played(samples: Samples, length: int, speeds: Samples, start: float = 0) -> Samples:
    """`samples` are at four times `RATE`, and are looped."""
    places = (start + 4 * np.cumsum(np.broadcast_to(speeds, length))) % (len(samples) - 1)
    return levelled(np.interp(places, np.arange(len(samples)), samples))


def oversampled(excerpt: Excerpt) -> Samples:
    source = Source(excerpt)
    return resampled(resampled(source.samples, source.rate, RATE // 2), RATE // 2, 4 * RATE)


def mains_frequency(random: np.random.Generator) -> float:
    """The grid keeps within a thousandth or two. A tape may not."""
    detuning = random.normal(0, 0.0012) if random.random() < 0.7 else random.uniform(-0.01, 0.01)
    return float(random.choice(MAINS) * (1 + detuning))


def misleading_speed(partials: Samples, random: np.random.Generator) -> float:
    """One that moves the recording's own hum away, and often one of its `partials` onto a harmonic of the mains."""
    aims = len(partials) > 0 and random.random() < 0.6
    for _ in range(20):
        speed = 2 ** random.uniform(-1 if aims else -0.4, 0.4)
        if aims:
            partial = random.choice(partials)
            mains = random.choice(MAINS) * (1 + random.uniform(-0.008, 0.008))
            speed = max(1, round(speed * partial / mains)) * mains / partial
        # At these speeds a recording's own hum, or every other harmonic of it, would be found.
        if all(abs(speed / ratio - 1) > 0.025 for ratio in (5 / 12, 1 / 2, 3 / 5, 5 / 6, 1, 6 / 5)):
            return float(speed)
    return 1.1


@dataclass
class Scenes:
    """The work for one excerpt."""

    hums: list[tuple[Samples, float]]
    """Recorded ones, each with its frequency."""

    def hum(self, length: int, frequency: float, random: np.random.Generator) -> Samples:
        seconds = np.arange(length) / RATE

        def wave() -> Samples:
            return np.asarray(np.sin(2 * np.pi * (seconds / random.uniform(4, 30) + random.random())))

        frequencies = frequency * (1 + 10 ** random.uniform(-4.5, -2.7) * wave())
        if random.random() < 0.2:
            samples, own = self.hums[random.integers(len(self.hums))]
            hum = played(samples, length, frequencies / own)
        else:
            hum = buzz(frequencies, RATE, random) * (1 + 10 ** random.uniform(-2.5, -0.8) * wave())
        if random.random() < 0.12 and seconds[-1] > 6:
            hum[:: random.choice([-1, 1])][: random.integers(length // 2)] = 0
        return hum

    def __call__(self, workshop: Workshop, excerpt: Excerpt) -> list[Scene]:
        random = excerpt.random("hum")
        samples = oversampled(excerpt)
        hertz, powers = welch(samples[::8], RATE // 2, nperseg=min(RATE, len(samples) // 8), nfft=8 * RATE)
        peaks = find_peaks(powers * (hertz > 35) * (hertz < 400), distance=48)[0]
        partials = hertz[peaks[np.argsort(-powers[peaks])[:3]]]
        scenes = []
        for _ in range(24 if excerpt.kind in MUSICAL else 6):
            speed = misleading_speed(partials, random)
            seconds = random.uniform(1, 4) if random.random() < 0.15 else random.uniform(4, 14)
            if random.random() < 0.7:
                seconds = min(seconds, max(1, len(samples) / (4 * RATE * speed)))
            length = round(seconds * RATE / 400) * 400
            start = random.uniform(0, max(0, len(samples) - 4 * length * speed))
            sound = played(samples, length, np.array(speed), start)
            if random.random() < 0.4:
                sound += hiss(length, RATE, random) * gain(-random.uniform(10, 50))
            frequency = mains_frequency(random)
            level = gain(-random.uniform(-5, 40)) * (random.random() < HUMMING)
            found = workshop.measure("hum", sound + level * self.hum(length, frequency, random), RATE)
            # A model with far more power than the hum has followed a note.
            labels = (np.abs(found["frequency"] / frequency - 1) < 0.004) & (found["power"] < 4 * level**2)
            scenes.append(Scene(excerpt.maker, found, labels))
        return [scene for scene in scenes if len(scene.candidates)]


def imitation(length: int, random: np.random.Generator) -> Samples:
    """A sound on or near the mains' harmonics that is not their hum."""
    seconds = np.arange(length) / RATE
    mains = random.choice(MAINS)
    pitch = mains * random.choice([1, 1, 2, 2, 3, 4]) * (1 + random.uniform(-1, 1) * random.choice([0.002, 0.01]))

    def note(frequency: float) -> Samples:
        return buzz(np.full(length, frequency), RATE, random)

    match random.choice(["motor", "beating", "swelling", "held", "struck"]):
        case "motor":
            return note(mains * (1 + random.choice([-1, 1]) * random.uniform(0.0103, 0.015)))
        case "beating":
            wave = buzz(np.full(2 * length, pitch), RATE, random)
            speed = 1 + random.choice([-1, 1]) * random.uniform(0.002, 0.01)
            later = seconds * RATE * speed + random.uniform(0, RATE)
            return levelled(wave[:length] + random.uniform(0.5, 1) * np.interp(later, np.arange(2 * length), wave))
        case "swelling":
            return note(pitch) * (1 + random.uniform(0.45, 0.9) * np.sin(random.uniform(1, 20) * seconds))
        case "held":
            edge = np.minimum(seconds - random.uniform(0, 1), seconds[-1] - random.uniform(0, 1) - seconds)
            return levelled(note(pitch * random.integers(3, 6) / round(pitch / mains)) * (edge / 0.05).clip(0, 1))
        case _:
            age = seconds % random.uniform(0.5, 5)
            return note(pitch) * np.exp(-age * random.uniform(0.4, 4))


def imitations(workshop: Workshop, excerpt: Excerpt) -> list[Scene]:
    """Few recordings hold such a sound for long, so they are synthesised, alone and among other music."""
    random = excerpt.random("imitations")
    samples = oversampled(excerpt)
    scenes = []
    for _ in range(12):
        length = round(random.uniform(3, 12) * RATE / 400) * 400
        sound = levelled(imitation(length, random)) + hiss(length, RATE, random) * gain(-random.uniform(15, 60))
        if random.random() < 0.6:
            sound += played(samples, length, np.array(1.1)) * gain(random.uniform(-10, 35))
        found = workshop.measure("hum", sound, RATE)
        scenes.append(Scene(excerpt.maker, found, np.zeros(len(found), bool)))
    return [scene for scene in scenes if len(scene.candidates)]


def make_scenes(workshop: Workshop) -> list[Scene]:
    hums = []
    for excerpt in workshop.excerpts(["hum"]):
        samples = oversampled(excerpt)
        found = workshop.measure("hum", samples, 4 * RATE)
        if len(found):
            hums.append((samples, float(found["frequency"][found["power"].argmax()])))
    recorded = workshop.each(Scenes(hums), workshop.excerpts(CLEAN_KINDS))
    return recorded + workshop.each(imitations, workshop.excerpts(MUSICAL)[::3])


def examples_of(scenes: list[Scene], without: tuple[str, ...] = ()) -> Examples:
    """A candidate's frequency and power serve to label it, and the classifier is not given them."""
    names = scenes[0].candidates.names
    inputs = [name for name in names if name not in (*without, "frequency", "power")]
    columns = [names.index(name) for name in inputs]
    features = np.concatenate([scene.candidates.features for scene in scenes])[:, columns]
    labels = np.concatenate([scene.labels for scene in scenes])
    makers = [scene.maker for scene in scenes for _ in scene.labels]
    return Examples(inputs, features, labels, np.ones(len(labels)), makers)


def fit_hum(workshop: Workshop) -> None:
    fit("hum", examples_of(make_scenes(workshop)), Design(hidden=(16,), penalty=0.03, steps=4000))
