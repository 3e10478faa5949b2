"""The voice out of real stereo songs: with no guidance, and from solos."""

from dataclasses import dataclass

import numpy as np

from common import Samples, read, snr
from recordings import Library, Recording, runs
from trials import Bench, Paragraphs, Scores, Trial

RATE = 44_100
GUIDED_RATE = 16_000


@dataclass
class Song:
    voice: Recording
    accompaniment: Recording

    @property
    def tuned(self) -> bool:
        return self.voice.tuned

    def versions(self, rate: int, seconds: float | None = None) -> dict[str, Samples]:
        """The voice and the accompaniment, as they are and with the channels averaged."""
        parts = np.array([read(part.file, rate, seconds) for part in (self.voice, self.accompaniment)])
        return {"Stereo": parts, "Mono": parts.mean(2)}


def songs(library: Library) -> list[Song]:
    return [Song(*parts) for parts in runs(library.of("song"), 2)]


def unguided(trial: Trial, song: Song) -> Scores:
    for column, (voice, accompaniment) in song.versions(RATE).items():
        mixture = voice + accompaniment
        yield "The mixture itself", column, snr(voice, mixture)
        trial.wavemend.run("separate", {"audio": mixture}, RATE, {"split": "voice"})
        yield "`split: voice`", column, snr(voice, trial.wavemend.audio("source.voice")[0])
        trial.wavemend.run("separate", {"audio": accompaniment}, RATE, {"split": "voice"})
        kept = snr(accompaniment, trial.wavemend.audio("source.accompaniment")[0])
        yield "The accompaniment alone, given back", column, kept


def from_solos(trial: Trial, song: Song) -> Scores:
    config = {"solos": {"band": [{"start": 0, "end": 2}], "voice": [{"start": 2, "end": 4}]}}
    together = slice(4 * GUIDED_RATE, None)
    for column, (voice, accompaniment) in song.versions(GUIDED_RATE, 7).items():
        voice[: 2 * GUIDED_RATE] = 0
        accompaniment[2 * GUIDED_RATE : together.start] = 0
        trial.wavemend.run("separate", {"audio": voice + accompaniment}, GUIDED_RATE, config)
        yield "`solos`", column, snr(voice[together], trial.wavemend.audio("source.voice")[0][together])


def section(bench: Bench) -> Paragraphs:
    yield (
        "Stereo excerpts of 15 songs of MUSDB18, twelve of 7 s and three of 30 s, also with their channels averaged. "
        "The network learnt from none. Its weights were chosen on the tuned ones, and on 13 mono excerpts of DSD100. "
        "The score is the voice's mean dB, for which silence gets 0."
    )
    yield (
        "**With no guidance**, at 44.1 kHz. The last row scores the accompaniment of the song without its voice, and so "
        "tells how little of an instrumental passage is taken."
    )
    yield bench.means(unguided, songs(bench.library))
    yield "**From solos**, at 16 kHz. The accompaniment is alone for 2 s, then the voice, and the next 3 s are scored."
    yield bench.means(from_solos, songs(bench.library))
