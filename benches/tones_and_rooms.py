"""Whine, whistles and buzz through `dehum`, and rooms through `dereverb`."""

from functools import partial

import numpy as np
from scipy.signal import butter, fftconvolve, sosfilt

import damage
import peers
from common import Samples
from fitting.rooms import EARLY, RATE, response
from recordings import Recording
from repairs import speech_scores
from trials import Bench, Paragraphs, Scores, Trial, gain_scores

WIDE_RATE = 48_000


def tones(trial: Trial, recording: Recording, speech: bool) -> Scores:
    clean = recording.levelled(WIDE_RATE, 10)
    seconds = np.arange(len(clean)) / WIDE_RATE
    whine = np.sum([np.sin(2 * np.pi * 1000.1 * k * seconds + k * k) / k for k in range(1, 11)], axis=0)
    turns = seconds * 1300 / 6
    pulses = (turns % 1 < 0.125) & (turns.astype(int) % 26 != 12) & (seconds % 4 > 2.5)
    cases = {
        "Whine": (whine, 25),
        "Whistle": (np.sin(2 * np.pi * 15_625 * seconds), 25),
        "Phone": (sosfilt(butter(2, [200, 5000], "band", fs=WIDE_RATE, output="sos"), pulses), 15),
    }
    for case, (tone, decibels) in cases.items():
        damaged = clean + damage.under(clean, tone, decibels)
        estimates = {"`dehum`": trial.wavemend.repaired("dehum", damaged, WIDE_RATE)}
        yield from gain_scores(case, clean, damaged, estimates, WIDE_RATE, speech)


def tones_section(bench: Bench) -> Paragraphs:
    yield (
        "Synthesised tones under up to 10 s of each reader and piece at 48 kHz, with no frequency given: ten harmonics "
        "of 1 kHz and a whistle at 15,625 Hz, each 25 dB down, and a phone's pulses in bursts of 1.5 s, 15 dB down. "
        "First the readers, then the pieces."
    )
    for role in ("speech", "music"):
        yield bench.means(partial(tones, speech=role == "speech"), bench.library.of(role))


def room(trial: Trial, recording: Recording) -> Scores:
    voice = recording.levelled(RATE, 12)

    def heard(taps: Samples) -> Samples:
        return np.asarray(fftconvolve(voice, taps)[: len(voice)])

    for decay, clarity in ((0.5, 10), (1.0, 4)):
        responses = [response(decay, int(place), clarity, trial.random) for place in trial.random.permutation(99)[:2]]
        near = heard(responses[0][:EARLY])
        both = np.column_stack([heard(taps) for taps in responses])
        both += 0.01 * both.std() * trial.random.standard_normal(both.shape)
        far = both[:, 0]
        estimates = {
            "In the room": far,
            "The filter alone": trial.wavemend.repaired("dereverb", far, RATE, {"suppression_db": 0}),
            "`dereverb`": trial.wavemend.repaired("dereverb", far, RATE),
            "`dereverb`, two microphones": trial.wavemend.repaired("dereverb", both, RATE)[:, 0],
            "`dereverb`, after MP3 48": trial.wavemend.repaired("dereverb", peers.coded(far, RATE, "MP3 48"), RATE),
        }
        for name, estimate in estimates.items():
            yield from speech_scores(name, near, estimate, RATE, f"{decay} s: ")


def reverberation_section(bench: Bench) -> Paragraphs:
    yield (
        "Up to 12 s of each reader at 16 kHz in two simulated rooms, with hiss 40 dB down: a decay of 0.5 s with a "
        "clarity of 10 dB, and 1 s with 4 dB. The reference is the direct sound with the reflections of the first "
        "50 ms. The networks were fitted in other rooms of the same simulation, which flatters them."
    )
    yield bench.means(room, bench.library.of("speech"))
