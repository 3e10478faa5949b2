"""Real stems, separated by examples and by marks."""

from dataclasses import dataclass

import numpy as np

import peers
from common import Config, Samples, mean_snr, named
from recordings import STEMS, Song
from trials import Bench, Paragraphs, Scores, Trial, means_table

RATE = 16_000


def examples(trial: Trial, song: Song) -> Scores:
    rate = 44_100
    taught, sources = np.array_split(song.stems(rate), 2, axis=1)
    mixture = sources.sum(0)
    yield "The mixture itself", "By examples", mean_snr(sources, np.array([mixture] * len(STEMS)))
    yield "scikit-learn", "By examples", mean_snr(sources, peers.separate_by_examples(mixture, taught))
    for method in ("auto", "nmf"):
        trial.wavemend.run("separate", {"audio": mixture} | named("example", taught), rate, {"method": method})
        yield f"`{method}`", "By examples", mean_snr(sources, trial.wavemend.audio(*named("source", sources)))


@dataclass
class Turns:
    """Three stems of 10 s, each alone for 1.5 s and then all together, with a peak of 1."""

    sounding: Samples
    sources: Samples
    activity: Config

    @staticmethod
    def of(stems: Samples) -> "Turns":
        turns = np.arange(stems.shape[1]) // (1.5 * RATE)
        sounding = np.array([(turns == turn) | (turns >= 3) for turn in range(3)], dtype=float)
        sources = stems[:3] * sounding
        spans = [[{"start": 1.5 * turn, "end": 1.5 * (turn + 1)}, {"start": 4.5, "end": 10}] for turn in range(3)]
        return Turns(sounding, sources / np.abs(sources.sum(0)).max(), {"activity": dict(zip("123", spans))})

    def score(self, found: Samples) -> float:
        """Where all play together."""
        together = self.sounding.all(0)
        return mean_snr(self.sources[:, together], found[:, together])


def marks(trial: Trial, song: Song) -> Scores:
    def score(audio: Samples, config: Config) -> float:
        trial.wavemend.run("separate", {"audio": audio}, RATE, turns.activity | config)
        return turns.score(trial.wavemend.audio(*named("source", turns.sources)))

    turns = Turns.of(song.stems(RATE))
    mixture = turns.sources.sum(0)
    clipped = mixture.clip(-0.2, 0.2)
    for column, audio in {"By marks": mixture, "By marks, clipped": clipped}.items():
        yield "scikit-learn", column, turns.score(peers.separate_by_marks(audio, turns.sounding))
        yield "`auto`", column, score(audio, {})
    yield "`auto` with `declip`", "By marks, clipped", score(clipped, {"declip": True})


def section(bench: Bench) -> Paragraphs:
    songs = bench.library.songs()
    yield (
        f"The stems' dB in only {len(songs)} songs of DSD100. **By examples:** 5 s of each of four stems teach, and the next "
        "5 s are mixed. **By marks:** three stems at 16 kHz play alone for 1.5 s each, and then together. Clipping is at "
        "a fifth of the peak. scikit-learn runs KL-NMF with the same guidance."
    )
    yield means_table(bench.scores(examples, songs) + bench.scores(marks, songs))
