"""The estimators of a room, and the network that takes down its reverberation.

They learn from recorded speech in simulated rooms. Fit `room` first and build the engine again, because its
estimates are among the inputs of `reverberation`.
"""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq
from scipy.signal import butter, fftconvolve, sosfilt

from common import Samples, gain
from fitting.material import Candidates, Excerpt, Workshop
from fitting.mixing import MUSICAL, SPOKEN, Source, hiss, levelled, partners
from fitting.network import FOLDS, PARAMETERS, Design, Examples, Flags, Floats, Network, fit, fold_of, regress

RATE = 16000
EARLY = RATE // 20
"""The first 50 ms of a response, which count as direct sound."""
DRY_DB = 27
"""The clarity that is given to speech without a room. No more can be told from a recording."""
OWN_ROOM_DB = 18
"""A recording that seems less clear than this was made in a room, which would falsify its labels."""
OUTPUT_SCALE = 4
"""Keeps the weights large against their rounding. The engine has a constant of the same name and value."""
DECAYS = np.geomspace(0.25, 2, 120)
"""The decay times of the rooms, in seconds."""
PLACES = 3
"""Each room has so many responses."""
CONTENT = ("speech", "music")


@cache
def reflections(decay: float, place: int) -> Samples:
    """They grow denser, and the treble dies away sooner than the bass."""
    random = np.random.default_rng([round(1e6 * decay), place])
    length = next_fast_len(round(min(1.1 * decay, 1.6) * RATE) + 2 * EARLY, real=True)
    seconds = np.arange(length) / RATE
    density = np.minimum(1, (seconds / random.uniform(0.02, 0.1)) ** 2 + 0.01)
    echoes = random.standard_normal(length) * (random.random(length) < density) / np.sqrt(density)
    spectrum = rfft(echoes * (seconds > random.uniform(0.002, 0.015)))
    octaves = np.log2(rfftfreq(length, 1 / RATE).clip(125) / 1000)
    damping = random.uniform(0, 0.25)
    taps = np.zeros(length)
    for octave in range(-3, 4):
        own_decay = decay * 2 ** (random.normal(0, 0.1) - damping * max(octave, -1))
        band = irfft(spectrum * (1 - np.abs(octaves - octave)).clip(0), length)
        taps += band * 10 ** (-3 * seconds / own_decay) * gain(random.normal(0, 1.5))
    return taps


def response(decay: float, place: int, clarity: float, random: np.random.Generator) -> Samples:
    """A direct sound and its reflections, with an energy of one."""
    taps = reflections(decay, place).copy()
    early = np.sum(taps[EARLY:] ** 2) * gain(clarity) ** 2
    # Walls and a table nearby may reflect more than the tail would suggest.
    reflected = min(np.sum(taps[:EARLY] ** 2) * gain(random.uniform(0, 10)), 0.85 * early)
    taps[:EARLY] *= np.sqrt(reflected / np.sum(taps[:EARLY] ** 2))
    taps[0] = np.sqrt(early - reflected)
    return np.asarray(taps / np.linalg.norm(taps), np.float32)


def clarity_for(decay: float, random: np.random.Generator) -> float:
    """In dB. A room with a longer decay tends to be less clear."""
    return float(np.clip(random.normal(10 - 5 * np.log(decay / 0.6), 6), -4, 25))


def heard(voice: Samples, taps: Samples) -> Samples:
    return np.asarray(fftconvolve(voice, taps)[: len(voice)])


def voice_of(excerpt: Excerpt, seconds: float, random: np.random.Generator) -> Samples:
    source = Source(excerpt)
    speed = 2 ** random.uniform(-0.2, 0.2)
    seconds = min(seconds, max(2.2, len(source.samples) / source.rate / speed))
    return source.played(round(seconds * 10) * RATE // 10, RATE, speed, random)


def compressed(samples: Samples, random: np.random.Generator) -> Samples:
    """Evening out the level raises every tail, as a room does."""
    envelope = sosfilt(butter(1, random.uniform(1, 6), fs=RATE, output="sos"), levelled(samples) ** 2)
    return levelled(samples * np.maximum(envelope, gain(-random.uniform(10, 40))) ** -random.uniform(0.1, 0.35))


@dataclass
class Scene:
    excerpt: Excerpt
    candidates: Candidates
    decay: float
    clarity: float
    is_speech_alone: bool


@dataclass
class Scenes:
    """The work for one excerpt."""

    noises: list[Excerpt]
    pieces: list[Excerpt]

    def __call__(self, workshop: Workshop, excerpt: Excerpt) -> list[Scene]:
        """The first scene has nothing added, every fourth has no room, and a talker's last three have music."""
        random = excerpt.random("rooms")
        is_spoken = excerpt.kind in SPOKEN
        scenes = []
        for index in range(12 if is_spoken else 2):
            sound = voice_of(excerpt, random.uniform(3, 8), random)
            decay = float(random.choice(DECAYS))
            clarity = DRY_DB if index % 4 == 0 else clarity_for(decay, random)
            if clarity < DRY_DB:
                sound = levelled(heard(sound, response(decay, int(random.integers(PLACES)), clarity, random)))
            has_backing = is_spoken and index >= 9
            if has_backing:
                (piece,) = partners(excerpt, self.pieces, 1, random)
                sound += piece.played(len(sound), RATE, 1, random) * gain(-random.uniform(3, 22))
            elif index and random.random() < 0.2:
                (noise,) = partners(excerpt, self.noises, 1, random)
                sound += noise.played(len(sound), RATE, 1, random) * gain(-random.uniform(5, 35))
            elif index and random.random() < 0.6:
                sound += hiss(len(sound), RATE, random) * gain(-random.uniform(5, 50))
            if index and random.random() < 0.2:
                sound = compressed(sound, random)
            if index and random.random() < 0.1:
                sound = sosfilt(butter(4, [300, 3400], "band", fs=RATE, output="sos"), sound)
            found = workshop.measure("room", sound[-7 * RATE :], RATE)
            if len(found):
                scenes.append(Scene(excerpt, found, decay, clarity, is_spoken and not has_backing))
        return scenes


def over_music(pieces: list[Excerpt], workshop: Workshop, excerpt: Excerpt) -> list[Scene]:
    """Music under a dry voice fills its valleys too, and must not pass for a room."""
    random = excerpt.random("over music")
    scenes = []
    for piece in partners(excerpt, pieces, 2, random):
        sound = voice_of(excerpt, random.uniform(3, 7), random)
        sound += piece.played(len(sound), RATE, 1, random) * gain(-random.uniform(0, 20))
        found = workshop.measure("room", sound, RATE)
        if len(found):
            scenes.append(Scene(excerpt, found, 1, DRY_DB, is_speech_alone=False))
    return scenes


def estimate(name: str, scenes: list[Scene], targets: Floats, rows: Flags) -> Floats:
    """Fits to those `rows`, and writes the parameters. Returns each scene's estimate from a fit without its maker."""
    names = [name for name in scenes[0].candidates.names if name not in CONTENT]
    features = np.concatenate([scene.candidates.features[:, : len(names)] for scene in scenes])
    folds = np.array([fold_of(scene.excerpt.maker) for scene in scenes])

    def learnt(among: Flags) -> Network:
        design = Design(hidden=(24,), penalty=0.3, steps=1200)
        return regress(names, features[among], targets[among], np.ones(among.sum()), design)

    unseen = np.zeros(len(scenes))
    for fold in range(FOLDS):
        unseen[folds == fold] = learnt(rows & (folds != fold)).log_odds(features[folds == fold])
    learnt(rows).write(PARAMETERS / f"{name}.txt")
    return unseen


def make_scenes(workshop: Workshop) -> list[Scene]:
    work = Scenes(workshop.excerpts(["noise"]), workshop.excerpts(MUSICAL))
    scenes = workshop.each(work, workshop.excerpts([*SPOKEN, *MUSICAL, "nature", "effects"]))
    return scenes + workshop.each(partial(over_music, work.pieces), workshop.excerpts(SPOKEN))


def fit_scenes(scenes: list[Scene]) -> None:
    clarities = np.array([scene.clarity for scene in scenes])
    decays = np.array([scene.decay for scene in scenes])
    alone = np.array([scene.is_speech_alone for scene in scenes])
    names = np.array([scene.excerpt.name for scene in scenes])
    # A first fit finds the recordings that were made in a room, and the second does without them.
    first = 10 * estimate("room-clarity", scenes, clarities / 10, alone)
    as_recorded = alone & (clarities == DRY_DB)
    roomy = [name for name in set(names[as_recorded]) if first[as_recorded & (names == name)].mean() < OWN_ROOM_DB]
    usable = np.array([scene.excerpt.kind in SPOKEN for scene in scenes]) & ~np.isin(names, roomy)
    reverberant = usable & alone & (clarities < 16)
    clarity_errors = 10 * estimate("room-clarity", scenes, clarities / 10, usable) - clarities
    decay_errors = estimate("room-decay", scenes, np.log(decays), reverberant) - np.log(decays)
    print(f"\n## room\n\n{usable.sum()} scenes, without {len(roomy)} recordings that have a room of their own.")
    print(
        f"In reverberant rooms and on unseen makers, the median error is "
        f"{np.median(np.abs(clarity_errors[reverberant])):.1f} dB of clarity, and "
        f"{np.expm1(np.median(np.abs(decay_errors[reverberant]))):.0%} of the decay time."
    )
    estimated = clarities + clarity_errors
    fit_speech_alone([scene for scene, clarity in zip(scenes, estimated, strict=True) if clarity < 18])


def fit_speech_alone(asked: list[Scene]) -> None:
    """The classifier that tells a voice in a room from music. It is asked only where there seems to be a room."""
    examples = Examples(
        asked[0].candidates.names,
        np.concatenate([scene.candidates.features for scene in asked]),
        np.array([scene.is_speech_alone for scene in asked]),
        np.ones(len(asked)),
        [scene.excerpt.maker for scene in asked],
    )
    # Music lies under a reverberant voice less often than it does in these scenes.
    fit("room-speech", examples, Design(hidden=(8,), penalty=0.3, steps=2000, caution=-0.5))


def fit_room(workshop: Workshop) -> None:
    fit_scenes(make_scenes(workshop))


def cells(workshop: Workshop, excerpt: Excerpt) -> list[Candidates]:
    """One or two microphones in a room. Some talkers are dry for a while, so that the network learns to leave them."""
    random = excerpt.random("reverberation")
    voice = voice_of(excerpt, 12, random)
    if len(voice) < 5 * RATE:
        return []
    decay = float(random.choice(DECAYS[DECAYS < 1.6]))
    clarity = random.uniform(-1, 16)
    is_dry = np.arange(len(voice)) < (random.random() < 0.2) * random.uniform(0.2, 0.6) * len(voice)
    noise_gain = gain(-random.uniform(20, 55))
    far = []
    near = []
    for place in random.permutation(PLACES)[: 1 + (random.random() < 0.2)]:
        taps = response(decay, int(place), clarity, random)
        noise = hiss(len(voice), RATE, random) * noise_gain
        far.append(voice * is_dry + heard(voice * ~is_dry, taps) + noise)
        # Faint noise cannot be told from the end of a tail, so some of it goes too.
        near.append(voice * is_dry + heard(voice * ~is_dry, taps[:EARLY]) + 0.3 * noise)
    found = workshop.measure("reverberation", np.column_stack(far + near), RATE)
    return [found] if len(found) else []


def fit_cells(found: list[Candidates]) -> None:
    """The error is that of the roots of magnitudes, in which quiet cells count as they do for the ear."""
    every = np.random.default_rng(0).permutation(np.concatenate([one.features for one in found]))
    features = every[:, :-3]
    left, wanted, usual = every[:, -3:].T
    roots = ((wanted / (left + 1e-12)) ** 0.25).clip(0, 1.2)
    weights = np.sqrt(left) * usual**0.25
    design = Design(hidden=(48, 24), penalty=0.001, steps=24_000)
    network = regress(found[0].names[:-3], features, OUTPUT_SCALE * roots, weights, design)
    network.write(PARAMETERS / "reverberation.txt")


def fit_reverberation(workshop: Workshop) -> None:
    fit_cells(workshop.each(cells, workshop.excerpts(SPOKEN)))
