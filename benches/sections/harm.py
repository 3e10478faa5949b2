"""What is done to recordings that need no repair."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import soundfile

import peers
from common import Samples, snr, table
from recordings import Recording
from sections.all_five import EVERYTHING
from trials import Bench, Paragraphs, Trial

SECONDS = 10
CODED_RATE = 48_000
HARM_DB = 40
MUSIC = ("music", "singing", "electronic", "percussion")


@dataclass
class Outcome:
    row: str
    name: str
    decibels: float | None
    """How far the change lies under the sound, if there is one."""

    @property
    def is_harm(self) -> bool:
        return self.decibels is not None and self.decibels < HARM_DB


def outcomes(trial: Trial, recording: Recording) -> Iterator[Outcome]:
    def outcome(row: str, given: Samples, result: Samples) -> Outcome:
        # The file that the tool was given holds 32-bit floats.
        stored = given.astype(np.float32).astype(float)
        return Outcome(row, recording.file.stem, None if np.array_equal(stored, result) else snr(stored, result))

    rate = soundfile.info(recording.file).samplerate
    clean = recording.channels(rate, SECONDS)
    yield outcome("`restore`", clean, trial.wavemend.repaired("restore", clean, rate))
    yield outcome("FFmpeg `adeclip,adeclick`", clean, peers.ffmpeg(clean, rate, f"{peers.ADECLIP},{peers.ADECLICK}"))
    coded = peers.coded(0.7 * recording.channels(CODED_RATE, SECONDS), CODED_RATE, "Opus 32")
    yield outcome("`restore`, after Opus 32", coded, trial.wavemend.repaired("restore", coded, CODED_RATE))
    if recording.kind in MUSIC:
        result = trial.wavemend.repaired("restore", clean, rate, EVERYTHING)
        yield outcome("`restore` with `dehum` and `denoise`, music only", clean, result)


def cells(files: list[Outcome]) -> list[str]:
    changes = [file.decibels for file in files if file.decibels is not None]
    harmed = sum(file.is_harm for file in files)
    shares = [f"{100 * count / len(files):.1f}" for count in (len(changes), harmed)]
    return [str(len(files)), *shares, f"{min(changes):.0f}" if changes else ""]


def section(bench: Bench) -> Paragraphs:
    recordings = [recording for role in ("speech", "music", "clean") for recording in bench.library.of(role)]
    rows: dict[str, list[Outcome]] = {}
    for found in bench.each(outcomes, recordings):
        for outcome in found:
            rows.setdefault(outcome.row, []).append(outcome)
    yield (
        f"Up to {SECONDS} s of each recording as it was published, with all its channels: speech, telephone speech, "
        "singing, music, percussion, nature and effects. Every change counts, though a file may have faults of its own."
    )
    columns = ["", "Files", "Changed, %", "Harmed, %", "The worst file, dB"]
    yield table(columns, ([row, *cells(files)] for row, files in rows.items()))
    if harmed := [f"`{file.name}` ({file.decibels:.0f} dB)" for file in rows["`restore`"] if file.is_harm]:
        yield f"Plain `restore` harmed {', '.join(harmed)}."
