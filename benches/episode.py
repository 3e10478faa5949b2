"""Levelling talkers, and mixing an episode from the tracks of separate recorders."""

import resource
from dataclasses import dataclass

import numpy as np
from pystoi import stoi
from scipy.signal import fftconvolve, resample_poly

from common import Samples, snr, speech_quality
from recordings import Library, Recording
from trials import Bench, Paragraphs, Scores, Trial

RATE = 16_000
LEVEL = 0.05
TURN_SECONDS = 4
TURNS = 3
"""For each talker of an episode."""
DRIFT = 60e-6
MUSIC = ("music", "electronic", "percussion")


@dataclass
class Readers:
    recordings: list[Recording]
    tuned: bool = False


def decibels(samples: Samples) -> float:
    return float(20 * np.log10(samples.std()))


def hiss(trial: Trial, length: int, decibels_down: float) -> Samples:
    return trial.random.normal(0, LEVEL * 10 ** (-decibels_down / 20), length)


def levelling(trial: Trial, readers: Readers) -> Scores:
    voices = np.array([reader.levelled(RATE, 6) for reader in readers.recordings])
    drops = np.array([[0], [18], [4], [14], [10]])
    speech = slice(0, voices.shape[1])
    cases = {"Pauses of 1.5 s": (1.5, 50), "No pauses": (0, 50), "Hiss 12 dB under the quietest": (1.5, 30)}
    for column, (pause, noise) in cases.items():
        before = np.pad(voices * 10 ** (-drops / 20), ((0, 0), (0, int(pause * RATE))))
        before += hiss(trial, before.size, noise).reshape(before.shape)
        after = trial.wavemend.repaired("level", before.ravel(), RATE).reshape(before.shape)
        yield "Spread of the turns, dB", column, float(np.ptp([decibels(turn[speech]) for turn in after]))
        worst = min(stoi(old[speech], new[speech], RATE) for old, new in zip(before, after, strict=True))
        yield "The worst turn's STOI, %", column, 100 * worst
        if pause:
            quiet = slice(speech.stop + RATE // 2, speech.stop + RATE)
            yield "Gain in the pauses, dB", column, decibels(after[:, quiet]) - decibels(before[:, quiet])
    for reader in readers.recordings:
        even = reader.levelled(RATE, 12)
        away = even * 10 ** (-np.interp(np.arange(len(even)) / RATE, [5, 7], [0, 12]) / 20)
        after = trial.wavemend.repaired("level", away, RATE)
        ends = (slice(0, 5 * RATE), slice(7 * RATE, None))
        spread = np.ptp([decibels(after[end]) - decibels(even[end]) for end in ends])
        yield "Spread of the turns, dB", "One turns away, by 12 dB", float(spread)
        yield "The worst turn's STOI, %", "One turns away, by 12 dB", 100 * stoi(away, after, RATE)


def music(trial: Trial, piece: Recording) -> Scores:
    alone = piece.levelled(RATE, 15)
    yield "Changed when alone, %", "Music", 100.0 * (snr(alone, trial.wavemend.repaired("level", alone, RATE)) < 100)
    first, second = (reader.levelled(RATE, 12) for reader in readers_of(trial.library)[:2])
    pause = np.zeros(RATE // 2)
    show = np.concatenate([0.3 * first, pause, alone, pause, 0.3 * second])
    after = trial.wavemend.repaired("level", show, RATE)[len(first) + len(pause) :][: len(alone)]
    gain = (after @ alone) / (alone @ alone)
    yield "Got one gain between speech, %", "Music", 100.0 * (snr(gain * alone, after + 1e-9) > 25)


def room(trial: Trial, rate: int) -> Samples:
    """A direct sound after 4 ms, and as much again of noise that decays by 60 dB in 0.4 s."""
    seconds = np.arange(int(0.4 * rate)) / rate
    response = trial.random.normal(size=len(seconds)) * 10 ** (-7.5 * seconds) * (seconds > 0.006)
    response /= np.linalg.norm(response)
    response[int(0.004 * rate)] = 1
    return np.asarray(response / np.sqrt(2))


def sampled(track: Samples, positions: Samples) -> Samples:
    fine = resample_poly(track, 8, 1)
    return np.asarray(np.interp(8 * positions, np.arange(len(fine)), fine))


def conversation(readers: Readers, rate: int) -> Samples:
    """Two talkers × samples, who take turns."""
    voices = np.array([reader.mono(rate, TURNS * TURN_SECONDS) for reader in readers.recordings])
    voices = voices.reshape(2, TURNS, 1, -1)
    voices *= LEVEL / voices.std(axis=3, keepdims=True)
    return np.asarray((voices * np.eye(2).reshape(2, 1, 2, 1)).reshape(2, -1))


def mixing(trial: Trial, readers: Readers) -> Scores:
    voices = conversation(readers, RATE)
    samples = np.arange(voices.shape[1], dtype=float)
    own = voices + hiss(trial, voices.size, 45).reshape(voices.shape)
    bleed = np.array([0.25 * fftconvolve(voice, room(trial, RATE))[: len(samples)] for voice in voices[::-1]])
    sway = 2e-4 * RATE * np.sin(1.3 * samples / RATE)
    swaying = np.array([sampled(track, samples + sway) for track in bleed])
    muted = own + bleed
    muted[1, 2 * TURN_SECONDS * RATE + RATE // 2 : 3 * TURN_SECONDS * RATE - RATE // 2] = 0
    cases = {"Still": (own + bleed, 3.3), "Swaying by 7 cm": (own + swaying, 3.3), "Muted for 3 s": (muted, 3.3)}
    cases["Joins 11 s late"] = (own + bleed, 11)
    for column, (tracks, late) in cases.items():
        guest = 0.2 * sampled(tracks[1], np.arange(late * RATE, len(samples) - 1, 1 / (1 + DRIFT)))
        job = trial.wavemend.run("mix", {"microphone.host": tracks[0], "microphone.guest": guest}, RATE, {})
        found = job["report"]["tracks"]["guest"]
        yield "Error of the offset, ms", column, 1e3 * abs(found["offset_seconds"] - late)
        yield "Error of the drift, ppm", column, abs(found["drift_ppm"] - 1e6 * DRIFT)
        both = slice(int(np.ceil(late / TURN_SECONDS)) * TURN_SECONDS * RATE, len(samples))
        mixed = trial.wavemend.audio("mixed")[0][both]
        turns = mixed.reshape(-1, TURN_SECONDS * RATE)
        yield "Spread of the turns, dB", column, float(np.ptp([decibels(turn) for turn in turns]))
        yield "PESQ: a perfect sum", column, speech_quality(voices.sum(0)[both], tracks.sum(0)[both], RATE)
        yield "PESQ: `mix`", column, speech_quality(voices.sum(0)[both], mixed, RATE)


def speed(trial: Trial, readers: Readers) -> Scores:
    rate = 48_000
    voices = conversation(readers, rate)
    samples = np.arange(voices.shape[1], dtype=float)
    bleed = np.array([0.25 * fftconvolve(voice, room(trial, rate))[: len(samples)] for voice in voices[::-1]])
    hum = 0.1 * LEVEL * np.sin(2 * np.pi * 50 * samples / rate) ** 5
    host, guest = voices + bleed + hum + hiss(trial, voices.size, 30).reshape(voices.shape)
    inputs = {"microphone.host": host, "microphone.guest": sampled(guest, samples[rate:] * (1 - DRIFT))}
    for column, include in {"Defaults": [], "With `dehum` and `denoise`": ["dehum", "denoise"]}.items():
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        trial.wavemend.run("mix", inputs, rate, {"include": include})
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
        yield "Times real time, on one core", column, len(samples) / rate / seconds


def readers_of(library: Library) -> list[Recording]:
    readers = [library.fetch(row) for row in library.rows("fresh") if row["name"].startswith("libri-")]
    return [reader for reader in readers if len(reader.mono(RATE)) >= TURNS * TURN_SECONDS * RATE]


def level_section(bench: Bench) -> Paragraphs:
    readers = readers_of(bench.library)
    yield (
        "Five readers at 16 kHz talk for 6 s each, at 0, -18, -4, -14 and -10 dB, over white noise at -50 dB. The "
        "spread is that of the turns' plain RMS levels, which `level` does not aim at: it weights as loudness does. "
        "STOI compares a turn with itself as it came. Two groups of readers were measured."
    )
    yield bench.means(levelling, [Readers(readers[:5]), Readers(readers[5:10])])
    pieces = [bench.library.fetch(row) for row in bench.library.rows("fresh") if row["kind"] in MUSIC]
    yield (
        f"Up to 15 s of {len(pieces)} pieces of music, alone, and between two readers who are 10 dB quieter. A piece "
        "got one gain if it differs from a scaled copy of itself by less than -25 dB."
    )
    yield bench.means(music, pieces)


def mix_section(bench: Bench) -> Paragraphs:
    readers = readers_of(bench.library)
    pairs = [Readers(readers[first : first + 2]) for first in range(0, 6, 2)]
    yield (
        "Three pairs of readers take turns of 4 s, for 24 s at 16 kHz. Each is heard 12 dB down in the other's track, "
        "through a synthesised room, with white noise 45 dB down. The guest's recorder starts 3.3 s late, runs 60 ppm "
        "fast and is 14 dB quieter. The perfect sum is that of the tracks before those three faults. PESQ is against "
        "the dry voices."
    )
    yield bench.means(mixing, pairs)
    yield "One such episode at 48 kHz, with hum and with noise 30 dB down, by the job's processor time:"
    yield bench.means(speed, pairs[:1])
