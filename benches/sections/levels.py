"""Uneven talkers, and music between them, through `level`."""

import numpy as np

import damage
from common import Samples, snr
from recordings import Recording, groups
from trials import Bench, Paragraphs, Scores, Trial

RATE = 16_000
DROPS_DB = np.array([0, 18, 4, 14])


def spread(turns: Samples) -> float:
    """How far the loudest of turns × samples lies over the quietest, in dB."""
    return float(np.ptp(20 * np.log10(turns.std(1))))


def talkers(trial: Trial, readers: list[Recording]) -> Scores:
    voices = np.array([reader.levelled(RATE, 6) for reader in readers]) * 10 ** (-DROPS_DB[:, None] / 20)
    cases = {"Pauses of 1.5 s": (1.5, 50), "No pauses": (0, 50), "Hiss 12 dB under the quietest": (1.5, 30)}
    for column, (pause, hiss_db) in cases.items():
        before = np.pad(voices, ((0, 0), (0, int(pause * RATE))))
        before += damage.hiss(before.shape, hiss_db, trial.random)
        after = trial.wavemend.repaired("level", before.ravel(), RATE).reshape(before.shape)
        yield "Spread afterwards, dB", column, spread(after[:, : voices.shape[1]])


def music(trial: Trial, piece: Recording) -> Scores:
    alone = piece.levelled(RATE, 15)
    yield "Music, %", "Changed when alone", 100 * (snr(alone, trial.wavemend.repaired("level", alone, RATE)) < 100)
    voice = np.pad(0.3 * trial.in_turn(trial.library.of("speech")).levelled(RATE, 12), RATE // 2)
    after = trial.wavemend.repaired("level", np.concatenate([voice, alone, voice]), RATE)[len(voice) : -len(voice)]
    scaled = alone * (after @ alone) / (alone @ alone)
    yield "Music, %", "Keeps its dynamics between speech", 100 * (snr(scaled, after) > 25)


def section(bench: Bench) -> Paragraphs:
    yield f"Groups of four readers talk for 6 s each. The loudest is {DROPS_DB.max()} dB over the quietest, which is the spread."
    yield bench.means(talkers, groups(bench.library.of("speech"), len(DROPS_DB)))
    yield (
        "15 s of music, alone and between speech that is 10 dB quieter. It keeps its dynamics if it comes within 25 dB "
        "of a scaled copy of itself."
    )
    yield bench.means(music, bench.library.of("music"))
