"""Declipping: clipped files as they arrive, other kinds of clipping, and the published survey."""

import json
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import soundfile
from scipy.signal import butter, sosfilt

import damage
import peers
from common import Samples, output_of
from recordings import Recording
from trials import Bench, Paragraphs, Scores, Trial, gains, means_table

RATE = 48_000
SECONDS = 2.5
SURVEY_LEVELS = (1, 3, 5, 7, 10, 15, 20)
# Mean gains over the same files, from the numerical results that the survey's authors published.
PUBLISHED = {
    "Published: NTF": (5.10, 12.21, 14.27, 16.22, 18.00, 20.57, 21.96),
    "Published: the best, social sparsity": (12.17, 15.03, 16.61, 17.66, 19.01, 21.17, 22.21),
}
KINDS = ("flat", "one-sided", "dithered", "faded", "resampled", "soft")


def as_it_arrives(trial: Trial, recording: Recording, content: str) -> Scores:
    clean = recording.levelled(RATE, SECONDS)
    clipped = damage.clipped_to(clean, 10)
    low_cut = partial(sosfilt, butter(2, 80, "high", fs=RATE, output="sos"))
    cases = {
        content: (clean, clipped),
        f"{content}, MP3 160": (clean, peers.coded(clipped, RATE, "MP3 160")),
        f"{content}, Opus 32": (clean, peers.coded(clipped, RATE, "Opus 32")),
        f"{content}, low cut": (low_cut(clean), low_cut(clipped)),
    }
    for case, (truth, arrived) in cases.items():
        estimates = {
            "FFmpeg `adeclip`": peers.ffmpeg(arrived, RATE, peers.ADECLIP),
            "`declip`": trial.wavemend.repaired("declip", arrived, RATE),
        }
        yield from gains(case, truth, arrived, estimates)


def own_benchmark(trial: Trial, clean: Samples, rate: int, options: str) -> Iterator[dict[str, Any]]:
    """The cases that `wavemend bench declip` prints, each with its `gain`."""
    folder = trial.wavemend.folder
    soundfile.write(folder / "clean.wav", clean, rate, subtype="FLOAT")
    printed = output_of(trial.wavemend.binary, "bench", "declip", folder, "--threads", 1, "--json", *options.split())
    for case in map(json.loads, printed.splitlines()):
        yield case | {"gain": case["after_db"] - case["before_db"]}


def kinds(trial: Trial, recording: Recording) -> Scores:
    for case in own_benchmark(trial, recording.mono(RATE, SECONDS), RATE, f"--sdr 10 --damage {','.join(KINDS)}"):
        yield "`declip`", f"`{case['damage']}`", case["gain"]


def survey_row(row: str, by_level: tuple[float, ...]) -> Scores:
    for level, gain in zip(SURVEY_LEVELS, by_level, strict=True):
        yield row, str(level), gain
    yield row, "Mean", float(np.mean(by_level))


def survey(trial: Trial, recording: Recording) -> Scores:
    rate = 44_100
    clean = recording.mono(rate)
    for quality in ("fast", "balanced"):
        cases = own_benchmark(trial, clean, rate, f"--quality {quality} --sdr {','.join(map(str, SURVEY_LEVELS))}")
        yield from survey_row(f"`{quality}`", tuple(case["gain"] for case in cases))
    # It is slow, so it gets one level.
    for case in own_benchmark(trial, clean, rate, "--quality best --sdr 10"):
        yield "`best`", "10", case["gain"]


def section(bench: Bench) -> Paragraphs:
    readers = bench.library.of("speech")
    pieces = bench.library.of("music")
    yield (
        f"The gain in dB on {SECONDS} s at 48 kHz, clipped to an error 10 dB down. The low cut, at 80 Hz, follows the "
        "clipping. A codec's own noise counts as error, and no declipper removes it."
    )
    yield bench.means(partial(as_it_arrives, content="Speech"), readers)
    yield bench.means(partial(as_it_arrives, content="Music"), pieces)
    yield "**Other kinds of clipping,** on every third reader and piece. `wavemend bench declip --help` describes them."
    yield bench.means(kinds, (readers + pieces)[::3])
    yield (
        "**The declipping survey** of Záviška, Rajmic, Ozerov and Rencker (2021): the gain on its ten excerpts. "
        "The defaults were tuned on all ten."
    )
    published = [score for row, by_level in PUBLISHED.items() for score in survey_row(row, by_level)]
    yield means_table(published + bench.scores(survey, bench.library.of("survey")), "Input, dB", decimals=2)
