"""Voices to learn from. Little singing is openly licensed, so readers are also made to sing."""

from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft, rfft
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from scipy.signal import resample_poly

from fitting.voice.cues import RATE, Singles

FRAME = 512
STEP = 128
FRAMES_A_SECOND = RATE / STEP
WINDOW = np.hanning(FRAME + 1)[:-1].astype(np.float32)
MAJOR_SCALE = np.array([0, 2, 4, 5, 7, 9, 11, 12, 14, 16])


def short_spectra(signal: Singles) -> Singles:
    return np.asarray(rfft(np.lib.stride_tricks.sliding_window_view(signal, FRAME)[::STEP] * WINDOW))


def at_speed(samples: Singles, speed: float, length: int, random: np.random.Generator) -> Singles:
    """A stretch of `samples`, which are looped if they are too few, played faster or slower."""
    down = round(24 * speed)
    needed = length * down // 24 + 2
    start = random.integers(samples.shape[-1] - needed if samples.shape[-1] > needed else samples.shape[-1])
    stretch = samples.take(start + np.arange(needed), axis=-1, mode="wrap")
    return np.asarray(resample_poly(stretch, 24, down, axis=-1)[..., :length], np.float32)


def wander(count: int, smoothness: float, random: np.random.Generator) -> Singles:
    """Noise of unit variance that changes over `smoothness` points."""
    noise = gaussian_filter1d(random.standard_normal(count), smoothness)
    return np.asarray(noise * np.sqrt(2 * np.sqrt(np.pi) * smoothness), np.float32)


def melody(frames: int, random: np.random.Generator) -> Singles:
    """Hertz in each frame: notes of a scale, with glides, scoops, vibrato and unsteadiness."""
    lengths = (FRAMES_A_SECOND * random.uniform(0.15, 0.4) * random.choice([1, 1, 1, 2, 2, 4], frames // 16)).round()
    degrees = np.abs(np.cumsum(random.choice([-2, -1, -1, 0, 0, 0, 1, 1, 2, 3, -3], len(lengths))) % 14 - 7)
    notes = np.repeat(np.arange(len(lengths)), lengths.astype(int))[:frames]
    age = (np.arange(frames) - (np.cumsum(lengths) - lengths)[notes]) / FRAMES_A_SECOND
    scoops = random.exponential(0.8, len(lengths))[notes] * np.exp(-age / random.uniform(0.03, 0.1))
    semitones = gaussian_filter1d(MAJOR_SCALE[degrees + random.integers(3)][notes] - scoops, random.uniform(1.5, 5))
    turns = np.cumsum(random.uniform(4.5, 6.8) + 0.4 * wander(frames, 20, random)) / FRAMES_A_SECOND
    vibrato = random.uniform(0, 0.9) ** 2 * np.clip((age - 0.1) / 0.3, 0, 1) * np.sin(2 * np.pi * turns)
    unsteady = 0.2 * wander(frames, 14, random) + 0.12 * wander(frames, 3.5, random) + 0.05 * wander(frames, 1, random)
    lowest = np.exp(random.uniform(np.log(100), np.log(300)))
    return np.asarray(lowest * 2 ** ((semitones + vibrato + random.uniform(0.25, 1.2) * unsteady) / 12))


@dataclass
class Reader:
    """Speech, and the filter that shaped each of its frames."""

    samples: Singles
    envelopes: Singles
    voicing: Singles

    @staticmethod
    def of(samples: Singles) -> "Reader":
        power = np.abs(short_spectra(samples)) ** 2
        loudness = power.sum(1) / power.sum(1).mean()
        power = power[uniform_filter1d(loudness, 15) > 0.01]
        envelopes = np.sqrt(gaussian_filter1d(power, 3, axis=1))
        low = power[:, 3:40].sum(1)
        voicing = (low > 2 * power[:, 96:].sum(1)) & (low > 0.02 * low.mean())
        return Reader(samples, envelopes, gaussian_filter1d(voicing.astype(np.float32), 1))

    def sing(self, length: int, random: np.random.Generator) -> Singles:
        """Holds the vowels, evens out their level, and gives them a melody."""
        frames = length // STEP + 1
        loudness = np.sqrt((self.envelopes**2).sum(1))
        holding = np.exp(random.uniform(-0.5, 1.2) + 0.8 * wander(len(loudness), 12, random))
        times = np.cumsum(1 + holding * self.voicing * np.minimum(loudness / loudness.mean(), 1.5))
        places = np.interp((random.uniform(0, times[-1]) + np.arange(frames)) % times[-1], times, np.arange(len(times)))
        envelopes = gaussian_filter1d(self.envelopes[places.round().astype(int)], 1.5, axis=0)
        envelopes *= (np.linalg.norm(envelopes, axis=1, keepdims=True) + 0.05 * loudness.mean()) ** -0.6
        voicing = self.voicing[places.round().astype(int), None]

        time = np.arange((frames - 1) * STEP + FRAME)
        hertz = np.interp(time, STEP * np.arange(frames) + FRAME / 2, melody(frames, random))
        rough = 1 + random.uniform(0, 0.008) * np.repeat(random.standard_normal(len(time) // 64), 64)
        phase = (np.pi * (np.cumsum(hertz * rough / RATE) % 1) + 1e-4).astype(np.float32)
        harmonics = np.floor(0.49 * RATE / hertz).astype(np.float32)
        pulses = (np.sin((2 * harmonics + 1) * phase) / np.sin(phase) - 1) / np.sqrt(2 * harmonics)
        noise = short_spectra(random.standard_normal(len(time), np.float32))
        height = np.linspace(0, 1, FRAME // 2 + 1, dtype=np.float32)
        breath = np.minimum(0.02 + random.uniform(0.2, 1.5) * height, 1)
        hiss = voicing * breath + (1 - voicing) * np.minimum(0.1 + 3 * height, 1)
        sources = (0.3 + 0.7 * voicing) * (1 - hiss**2 / 2) * short_spectra(pulses) + hiss * noise
        pieces = (irfft(sources * envelopes) * WINDOW).reshape(frames, -1, STEP)
        voice = np.zeros((frames + FRAME // STEP, STEP), np.float32)
        for offset in range(FRAME // STEP):
            voice[offset : offset + frames] += pieces[:, offset]
        return voice.ravel()[:length]
