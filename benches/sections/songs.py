"""The voice out of real stereo songs: with no guidance, and from solos."""

import numpy as np

from common import Samples, snr
from recordings import Recording, groups
from trials import Bench, Paragraphs, Scores, Trial

RATE = 44_100
GUIDED_RATE = 16_000
SECONDS = 7


def versions(song: list[Recording], rate: int) -> dict[str, Samples]:
    """The voice and the accompaniment, as they are and with the channels averaged."""
    parts = np.array([part.channels(rate, SECONDS) for part in song])
    return {"Stereo": parts, "Mono": parts.mean(2)}


def voice_of(trial: Trial, song: list[Recording]) -> Scores:
    for column, (voice, accompaniment) in versions(song, RATE).items():
        mixture = voice + accompaniment
        yield "The mixture itself", column, snr(voice, mixture)
        trial.wavemend.run("separate", {"audio": mixture}, RATE, {"split": "voice"})
        yield "`split: voice`", column, snr(voice, trial.wavemend.audio("source.voice")[0])
        trial.wavemend.run("separate", {"audio": accompaniment}, RATE, {"split": "voice"})
        kept = snr(accompaniment, trial.wavemend.audio("source.accompaniment")[0])
        yield "`split: voice` without a voice: the accompaniment's dB", column, kept

    config = {"solos": {"band": [{"start": 0, "end": 2}], "voice": [{"start": 2, "end": 4}]}}
    together = slice(4 * GUIDED_RATE, None)
    for column, (voice, accompaniment) in versions(song, GUIDED_RATE).items():
        voice[: 2 * GUIDED_RATE] = 0
        accompaniment[2 * GUIDED_RATE : together.start] = 0
        trial.wavemend.run("separate", {"audio": voice + accompaniment}, GUIDED_RATE, config)
        yield "`solos`", column, snr(voice[together], trial.wavemend.audio("source.voice")[0][together])


def section(bench: Bench) -> Paragraphs:
    songs = groups(bench.library.of("song"), 2)
    yield (
        f"The voice's dB in {SECONDS} s of {len(songs)} songs of MUSDB18, where silence scores 0. For `solos`, at 16 kHz, each "
        "part is first alone for 2 s, and the rest is scored."
    )
    yield bench.means(voice_of, songs)
