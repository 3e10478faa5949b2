"""An episode from the tracks of separate recorders, through `mix`."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import fftconvolve, resample_poly

import damage
from common import Samples, gain, speech_quality
from recordings import LEVEL, Recording, groups
from sections.levels import spread
from trials import Bench, Paragraphs, Scores, Trial

RATE = 16_000
TURN_SECONDS = 4
TURNS_EACH = 3
LATE_SECONDS = 3.3
DRIFT_PPM = 60


def sampled(track: Samples, positions: Samples) -> Samples:
    """Its values between the samples."""
    fine = resample_poly(track, 8, 1)
    return np.asarray(np.interp(8 * positions, np.arange(len(fine)), fine))


@dataclass
class Conversation:
    """Two talkers take turns. Each array is talkers × samples."""

    voices: Samples
    own: Samples
    """What each microphone would hear without the other talker."""
    bleed: Samples
    rate: int

    @staticmethod
    def of(readers: list[Recording], response: Samples, rate: int, random: np.random.Generator) -> "Conversation":
        turns = np.array([reader.mono(rate, TURNS_EACH * TURN_SECONDS) for reader in readers])
        turns = turns.reshape(2, TURNS_EACH, 1, -1)
        turns *= LEVEL / turns.std(axis=3, keepdims=True)
        # The first talker is silent after each turn, and the second before each.
        voices = (turns * np.eye(2).reshape(2, 1, 2, 1)).reshape(2, -1)
        # Sound takes 4 ms to cross the table.
        taps = np.pad(response[:, 0], (rate // 250, 0))
        heard = [fftconvolve(voice, taps)[: len(voice)] for voice in voices[::-1]]
        bleed = np.array([damage.under(voices[0], track, 12) for track in heard])
        return Conversation(voices, voices + damage.hiss(voices.shape, 45, random), bleed, rate)

    def swaying_bleed(self) -> Samples:
        """The way to the other microphone changes by 0.2 ms, or 7 cm."""
        seconds = np.arange(self.bleed.shape[1]) / self.rate
        positions = self.rate * (seconds + 2e-4 * np.sin(1.3 * seconds))
        return np.array([sampled(track, positions) for track in self.bleed])

    def on_guests_recorder(self, track: Samples) -> Samples:
        """It starts late, runs fast and is quieter."""
        return gain(-14) * sampled(
            track, np.arange(LATE_SECONDS * self.rate, len(track) - 1, 1 / (1 + 1e-6 * DRIFT_PPM))
        )


def mixing(trial: Trial, readers: list[Recording]) -> Scores:
    talk = Conversation.of(readers, trial.in_turn(trial.library.responses(RATE)), RATE, trial.random)
    both_recorded = slice(TURN_SECONDS * RATE, talk.voices.shape[1])
    dry = talk.voices.sum(0)[both_recorded]
    for row, bleed in {"Still": talk.bleed, "Swaying by 7 cm": talk.swaying_bleed()}.items():
        host, guest = talk.own + bleed
        inputs = {"microphone.host": host, "microphone.guest": talk.on_guests_recorder(guest)}
        found = trial.wavemend.run("mix", inputs, RATE, {})["report"]["tracks"]["guest"]
        mixed = trial.wavemend.audio("mixed")[0][both_recorded]
        yield row, "Offset's error, ms", 1e3 * abs(found["offset_seconds"] - LATE_SECONDS)
        yield row, "Drift's error, ppm", abs(found["drift_ppm"] - DRIFT_PPM)
        yield row, "Spread, dB", spread(mixed.reshape(-1, TURN_SECONDS * RATE))
        yield row, "Perfect sum: PESQ", speech_quality(dry, (host + guest)[both_recorded], RATE)
        yield row, "`mix`: PESQ", speech_quality(dry, mixed, RATE)


def pairs(bench: Bench) -> list[list[Recording]]:
    """One pair of readers for each room."""
    return groups(bench.library.of("speech"), 2)[: len(bench.library.rows("response"))]


def section(bench: Bench) -> Paragraphs:
    yield (
        "Four pairs of readers take turns for 24 s at 16 kHz, in the four rooms above. Each is heard 12 dB down in the "
        f"other's track. The guest's recorder starts {LATE_SECONDS} s late, runs {DRIFT_PPM} ppm fast and is 14 dB quieter. "
        "The perfect sum adds the tracks without those three faults."
    )
    yield bench.means(mixing, pairs(bench))
