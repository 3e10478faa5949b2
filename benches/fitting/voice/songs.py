"""Songs whose voice is known: singers and readers over instrumental music, mixed as a studio might."""

from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.ndimage import uniform_filter1d

from common import gain
from fitting.material import Excerpt, Workshop, resampled
from fitting.voice.cues import RATE, Singles
from fitting.voice.singers import Reader, at_speed

CHOIRS = ("dagstuhl-", "berklee-")
BAND_MAKERS = ("muldjord-", "sectoid-", "track-", "hold-")
"""How the names of pieces begin that bands played. Most of the others are orchestras and synthesisers."""


def stereo(excerpt: Excerpt, seconds: float) -> Singles:
    samples, rate = excerpt.read(seconds)
    return unit(resampled(samples, rate, RATE).T[[0, -1]].astype(np.float32))


def unit(samples: Singles) -> Singles:
    return np.asarray(samples / (samples.std() + 1e-12))


def drawn_gain(low: float, high: float, random: np.random.Generator) -> float:
    """Between `low` and `high` dB."""
    return gain(random.uniform(low, high))


def equaliser(hertz: Singles, random: np.random.Generator) -> Singles:
    """Gains that are drawn for each octave."""
    gains = np.exp(random.normal(0, 0.4, 9))
    return np.asarray(np.interp(hertz, 31.25 * 2.0 ** np.arange(9), gains), np.float32)


def frequencies(size: int) -> Singles:
    return np.linspace(0, RATE / 2, size // 2 + 1, dtype=np.float32)


def in_a_room(voice: Singles, random: np.random.Generator) -> Singles:
    """With reverberation, now and then an echo, and through an equaliser."""
    length = voice.shape[1]
    room = random.standard_normal((2, RATE), np.float32) * np.exp(-np.arange(RATE) / RATE * random.uniform(3, 12))
    room[:, : random.integers(100, 800)] = 0
    room *= drawn_gain(-20, -3, random) / np.linalg.norm(room[0])
    room[:, 0] = 1
    if random.random() < 0.25:
        room[[0, 1], random.integers(1500, 8000, 2)] = drawn_gain(-20, -9, random)
    size = next_fast_len(length + RATE, real=True)
    hertz = frequencies(size)
    tone = equaliser(hertz, random) * (1 + hertz / 500) ** random.uniform(0.1, 1.1)
    tone *= hertz**2 / (hertz**2 + random.uniform(60, 260) ** 2)
    return unit(irfft(rfft(voice, size) * rfft(room.astype(np.float32), size) * tone, size)[:, :length])


@dataclass
class Studio:
    singers: list[Singles]
    readers: list[Reader]
    pieces: list[Singles]
    layers: list[Singles]
    """Drums and short sounds, which are looped."""

    @staticmethod
    def of(workshop: Workshop) -> "Studio":
        singing = workshop.excerpts(["singing"]) + workshop.excerpts(["singing"], "singer")
        singing = [excerpt for excerpt in singing if not excerpt.name.startswith(CHOIRS)]
        readers = [stereo(excerpt, 8)[0] for excerpt in workshop.excerpts(["speech"])]
        readers = [samples for samples in readers if len(samples) > 2 * RATE and samples.any()]
        studio = Studio([stereo(excerpt, 45)[0] for excerpt in singing], list(map(Reader.of, readers)), [], [])
        for excerpt in workshop.excerpts(["music", "electronic", "percussion"]):
            samples = stereo(excerpt, 30)
            if excerpt.name.startswith("song-") or samples.shape[1] < RATE:
                continue
            is_piece = excerpt.kind != "percussion" and samples.shape[1] > 10 * RATE
            copies = 4 if excerpt.name.startswith(BAND_MAKERS) else 1
            (studio.pieces if is_piece else studio.layers).extend([samples] * copies)
        return studio

    def dry_voice(self, length: int, random: np.random.Generator) -> Singles:
        kind = random.choice(["singer", "singing reader", "reader"], p=[0.38, 0.52, 0.1])
        reader = self.readers[random.integers(len(self.readers))]
        if kind == "singing reader":
            return unit(reader.sing(length, random))
        if kind == "reader":
            return unit(at_speed(reader.samples, random.uniform(0.85, 1.35), length, random))
        lengths = np.minimum([len(singer) for singer in self.singers], 20 * RATE) ** 1.5
        singer = self.singers[random.choice(len(lengths), p=lengths / lengths.sum())]
        voice = unit(at_speed(singer, np.exp(random.uniform(-0.5, 0.45)), length, random))
        return unit(voice / (np.abs(uniform_filter1d(voice**2, 800)) + 0.1) ** random.uniform(0, 0.35))

    def voice(self, length: int, random: np.random.Generator) -> Singles:
        """With pauses, and at random distortion, a second voice, an echo and reverberation."""
        lead = self.dry_voice(length, random)
        if random.random() < 0.2:
            lead = unit(np.tanh(lead * random.uniform(0.3, 1.5)))
        place = random.uniform(-0.7, 0.7) if random.random() < 0.1 else random.normal(0, 0.02)
        voice = np.array([1 + place, 1 - place], np.float32)[:, None] * lead
        if random.random() < 0.3:
            second = self.dry_voice(length, random) * drawn_gain(-14, -3, random)
            voice += random.uniform(-0.2, 1.4, (2, 1)).astype(np.float32) * second
        if random.random() < 0.5:
            for channel in voice:
                delays = 400 + 120 * np.sin(np.arange(length) * random.uniform(2, 6) / RATE + random.uniform(0, 6))
                channel += drawn_gain(-14, 0, random) * np.interp(np.arange(length) - delays, np.arange(length), lead)
        singing = np.repeat(random.random(length // (2 * RATE) + 1) < random.uniform(0.7, 1.5), 2 * RATE)[:length]
        voice *= uniform_filter1d(singing.astype(np.float32), 800)
        return in_a_room(voice, random)

    def accompaniment(self, length: int, random: np.random.Generator) -> Singles:
        def play(stock: list[Singles]) -> Singles:
            return unit(at_speed(stock[random.integers(len(stock))], random.uniform(0.75, 1.3), length, random))

        band = play(self.pieces)
        for stock, chance in ((self.pieces, 0.25), (self.layers, 0.4)):
            if random.random() < chance:
                band += play(stock) * drawn_gain(-10, 0, random)
        side = (band[0] - band[1]) / 2 * random.uniform(-0.8, 0.2)
        band += np.array([side, -side])
        size = next_fast_len(length, real=True)
        hertz = frequencies(size)
        tone = equaliser(hertz, random) * (1 + hertz / 500) ** random.uniform(-0.2, 0.5)
        return unit(irfft(rfft(band, size) * tone, size)[:, :length])

    def song(self, random: np.random.Generator) -> tuple[Singles, Singles]:
        """The voice and the mixture, each 2 × samples."""
        length = RATE * int(random.choice([5, 6, 8, 20], p=[0.35, 0.35, 0.22, 0.08]))
        voice = self.voice(length, random) * drawn_gain(-8, 4, random) * (random.random() > 0.06)
        band = self.accompaniment(length, random) * (drawn_gain(-30, -10, random) if random.random() < 0.05 else 1)
        parts = np.array([voice, voice + band], np.float32)
        if random.random() < 0.4:
            parts[:] = parts.mean(1, keepdims=True)
        if random.random() < 0.06:
            spectra = rfft(parts)
            spectra[..., int(spectra.shape[-1] * random.uniform(0.45, 0.8)) :] = 0
            parts = irfft(spectra)
        return parts[0], parts[1]
