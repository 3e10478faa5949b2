"""The profile's classifiers: whether a block holds speech, music and noise, and how much of a band's floor is noise.

Each recording is heard at other speeds and rates and through other microphones, alone and over noise, and speech
also over music. What was added gives the labels.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import next_fast_len, rfft, rfftfreq
from scipy.special import expit

from common import Samples, gain, table
from fitting.material import CLEAN_KINDS, Candidates, Excerpt, Workshop, coded
from fitting.mixing import MUSICAL, SPOKEN, Source, buzz, crowd, filtered, hiss, levelled, partners
from fitting.network import Design, Examples, Floats, fit

SCENES = 10
RATES = {8000: 0.12, 16000: 0.38, 22050: 0.1, 44100: 0.3, 48000: 0.1}
NOISY_DB = 35
CLEAN_DB = 42
"""Noise less than `NOISY_DB` under the sound is to be found. Noise more than `CLEAN_DB` under it is not."""
FOR_BACKING = ("gaps", "notes", "tones", "minima", "outline", "quietest", "treble_repetition", "bass_swing")
"""Features with these words are about what lies under a voice, and only that classifier is given them."""


@dataclass
class Scene:
    """One mixture, as the engine has measured it."""

    excerpt: Excerpt
    speech: bool
    music: bool
    snr: float
    """In dB, of the noise that was added."""
    block: Candidates
    bands: Candidates
    shares: Floats
    """How much of each band's floor is that noise."""


class Mixer:
    """Makes the scenes of one excerpt."""

    def __init__(self, workshop: Workshop, excerpt: Excerpt, pools: dict[str, list[Excerpt]]) -> None:
        self.workshop = workshop
        self.excerpt = excerpt
        self.random = excerpt.random("profile")
        self.source = Source(excerpt)
        self.is_spoken = excerpt.kind in SPOKEN
        self.noises = partners(excerpt, pools["noise"], 1 + self.is_spoken, self.random)
        self.noises += partners(excerpt, pools["nature"], int(self.is_spoken), self.random)
        self.pieces = partners(excerpt, pools["music"], 3 * self.is_spoken, self.random)
        self.talkers = partners(excerpt, pools["speech"], 2 * self.is_spoken, self.random)

    def varied(self, source: Source, length: int, rate: int, octaves: float) -> Samples:
        speed = 2 ** self.random.uniform(-octaves, octaves)
        return filtered(source.played(length, rate, speed, self.random), rate, self.random)

    def any_of(self, sources: list[Source], length: int, rate: int) -> Samples:
        return self.varied(sources[self.random.integers(len(sources))], length, rate, 0.35)

    def noise(self, length: int, rate: int) -> Samples:
        draw = self.random.random()
        if self.is_spoken and draw < 0.12:
            return crowd(self.talkers, length, rate, self.random)
        if draw < (0.65 if self.is_spoken else 0.2):
            return self.any_of(self.noises, length, rate)
        noise = hiss(length, rate, self.random)
        if self.is_spoken and draw > 0.92:
            mains = np.full(length, self.random.choice([50, 60]))
            return levelled(noise + buzz(mains, rate, self.random) * gain(self.random.uniform(-10, 20)))
        return noise

    def with_music(self, speech: Samples, rate: int, under: float) -> Samples:
        """The music lies so many dB `under` the speech, or now and then takes over from it."""
        length = len(speech)
        piece = self.any_of(self.pieces, length, rate) * gain(-under)
        if self.random.random() < 0.15:
            is_speech = np.arange(length) < self.random.uniform(0.4, 0.75) * length
            speech = speech * is_speech
            piece = levelled(piece) * ~is_speech * gain(self.random.uniform(-10, 3))
        return levelled(speech + piece)

    def scene(self) -> Scene | None:
        random = self.random
        rate = int(random.choice(list(RATES), p=list(RATES.values())))
        seconds = random.uniform(1, 3) if random.random() < 0.1 else random.uniform(3, 5.8)
        # A short sample is played in a loop only some of the time, and speech never.
        if self.is_spoken or random.random() < 0.5:
            seconds = min(seconds, max(0.6, len(self.source.samples) / self.source.rate))
        length = next_fast_len(round(rate * seconds), real=True)
        sound = self.varied(self.source, length, rate, 0.2 if self.is_spoken else 0.4)
        music = self.excerpt.kind in MUSICAL
        snr = random.uniform(8, 45) if music else min(random.uniform(-2, 45), random.uniform(-2, 60))
        if self.is_spoken and random.random() < 0.33:
            music = True
            under = random.uniform(-3, 22)
            sound = self.with_music(sound, rate, under)
            snr = under + random.uniform(8, 30)
        if random.random() < (0.45 if music else 0.2):
            snr = np.inf
        noise = self.noise(length, rate) * gain(-snr) if snr < np.inf else np.zeros(length)
        if self.excerpt.kind == "noise":
            noise = sound if random.random() < 0.6 else hiss(length, rate, random)
            sound = np.zeros(length)
            snr = -np.inf
        mixture = 0.05 * (sound + noise)
        if rate == 48000 and random.random() < 0.5:
            codec, kilobits = [("mp3", 64), ("opus", 32)][random.integers(2)]
            mixture = coded(mixture, rate, codec, kilobits)
        block = self.workshop.measure("profile", mixture, rate)
        if len(block) != 1:
            return None
        bands = self.workshop.measure("floor", mixture, rate)
        shares = band_powers(0.05 * noise / mixture.std(), rate, 2 ** bands["octave"]) / 10 ** (bands["level"] / 10)
        return Scene(self.excerpt, self.is_spoken, music, snr, block, bands, shares.clip(0, 1))


def band_powers(noise: Samples, rate: int, centres: Floats) -> Floats:
    """Around each of `centres`, on a scale on which white noise has the power of its samples."""
    powers = np.abs(rfft(noise)) ** 2 / len(noise)
    hertz = rfftfreq(len(noise), 1 / rate)
    edges = np.searchsorted(hertz, np.outer(centres, [0.89, 1.12]))
    return np.array([np.median(powers[low:high]) / np.log(2) for low, high in edges])


@dataclass
class Scenes:
    """The work for one excerpt."""

    pools: dict[str, list[Excerpt]]

    def __call__(self, workshop: Workshop, excerpt: Excerpt) -> list[Scene]:
        mixer = Mixer(workshop, excerpt, self.pools)
        return [scene for _ in range(SCENES) if (scene := mixer.scene())]


def make_scenes(workshop: Workshop) -> list[Scene]:
    excerpts = workshop.excerpts([kind for kind in (*CLEAN_KINDS, "noise") if kind != "voice-over"])
    kinds = {"noise": ("noise",), "nature": ("nature",), "music": MUSICAL[1:], "speech": SPOKEN}
    pools = {name: [one for one in excerpts if one.kind in own] for name, own in kinds.items()}
    return workshop.each(Scenes(pools), excerpts)


def of_blocks(scenes: list[Scene], labels: list[bool], weights: Floats) -> Examples:
    names = scenes[0].block.names
    inputs = [name for name in names if not any(word in name for word in FOR_BACKING)]
    features = np.concatenate([scene.block.features for scene in scenes])[:, [names.index(name) for name in inputs]]
    makers = [scene.excerpt.maker for scene in scenes]
    return Examples(inputs, features, np.array(labels), weights + 1e-9, makers)


def noise_weight(scene: Scene) -> float:
    """Nothing is learnt where the label is in doubt."""
    if scene.snr < NOISY_DB:
        # Noise that the sound covers in every band can neither be heard nor taken off.
        return float(scene.speech or (scene.shares > 0.5).sum() >= 2)
    if scene.snr < CLEAN_DB or not (scene.speech or scene.music):
        return 0
    # Most readers have some noise of their own.
    return 0.3 if scene.excerpt.kind == "speech" and not scene.music else 1.5


def of_bands(scenes: list[Scene]) -> Examples:
    """Each band is true with the weight of its share, and false with the rest, so the confidence is the share."""
    known = [scene for scene in scenes if scene.excerpt.kind in ("telephone", "noise", *MUSICAL)]
    features = np.concatenate([scene.bands.features for scene in known])
    # A floor that is all noise may be measured a little too high.
    shares = (np.concatenate([scene.shares for scene in known]) / 0.75).clip(0, 1)
    # A floor 50 dB under the sound may be the recording's own noise, and hardly matters.
    matters = np.concatenate([np.where(scene.bands["level"] > -50, 1, 0.1) for scene in known])
    makers = [scene.excerpt.maker for scene in known for _ in scene.shares]
    labels = np.repeat([True, False], len(shares))
    weights = np.r_[matters * shares, matters * (1 - shares)] + 1e-9
    return Examples(known[0].bands.names, np.tile(features, (2, 1)), labels, weights, 2 * makers)


def fit_scenes(scenes: list[Scene]) -> None:
    design = Design(hidden=(14,), penalty=1, steps=1500)
    spoken = np.array([scene.speech for scene in scenes])
    has_music = [scene.music for scene in scenes]
    speech = expit(fit("speech", of_blocks(scenes, list(spoken), np.ones(len(scenes))), replace(design, penalty=0.3)))
    music = expit(fit("music", of_blocks(scenes, has_music, 1.0 * ~spoken), design))
    noisy = [scene.snr < NOISY_DB for scene in scenes]
    noise = expit(fit("noise", of_blocks(scenes, noisy, np.array([noise_weight(scene) for scene in scenes])), design))
    fit("floor", of_bands(scenes), Design(hidden=(24, 8), penalty=0.2, steps=3000))

    def row(name: str, among: list[bool]) -> list[str]:
        return [
            name,
            str(sum(among)),
            *(f"{100 * np.mean(found[among] > 0.5):.1f}" for found in (speech, music, noise)),
        ]

    contents = {"Speech": (True, False), "Music": (False, True), "Both": (True, True), "Neither": (False, False)}
    noises = {"clean": (CLEAN_DB, np.inf), "noise 15 to 35 dB down": (15, NOISY_DB), "louder noise": (-np.inf, 15)}
    rows = [
        row(f"{content}, {name}", [(one.speech, one.music) == held and low <= one.snr <= high for one in scenes])
        for content, held in contents.items()
        for name, (low, high) in noises.items()
    ]
    print("\nSingle blocks of unseen makers, % of which are taken for:\n")
    print(table(["Block", "Blocks", "Speech", "Music, if not speech", "Noisy"], rows))


def fit_profile(workshop: Workshop) -> None:
    fit_scenes(make_scenes(workshop))
