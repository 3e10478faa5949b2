"""Declipping: the published survey, other kinds of clipping, and clipped files as they arrive."""

import json
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from scipy.signal import butter, sosfilt

import damage
import peers
from common import Samples, output_of, table
from recordings import Recording
from trials import Bench, Paragraphs, Scores, Trial, gain_scores

RATE = 48_000
SURVEY_LEVELS = (1, 3, 5, 7, 10, 15, 20)
# Mean gains over the same files, from the numerical results that the survey's authors published.
PUBLISHED = {
    "Published: NTF": (5.10, 12.21, 14.27, 16.22, 18.00, 20.57, 21.96),
    "Published: the best, social sparsity": (12.17, 15.03, 16.61, 17.66, 19.01, 21.17, 22.21),
}
KINDS = ("flat", "unequal", "one-sided", "dithered", "stepped", "faded", "resampled", "soft")
CODINGS = ("Uncoded", "MP3 160", "AAC 64", "Opus 32")
HIGH_PASSES = {"High-pass at 20 Hz": (1, 20), "Low cut at 80 Hz": (2, 80)}


def own_gains(binary: Path, recording: Recording, options: str) -> list[tuple[float, str, float]]:
    """(input SDR, kind of damage, gain) for each case of `wavemend bench declip`."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, recording.file.name).write_bytes(recording.file.read_bytes())
        lines = output_of(binary, "bench", "declip", folder, "--threads", 1, "--json", *options.split()).splitlines()
    return [(case["sdr"], case["damage"], case["after_db"] - case["before_db"]) for case in map(json.loads, lines)]


def survey_gains(trial: Trial, recording: Recording) -> Scores:
    levels = ",".join(map(str, SURVEY_LEVELS))
    # The slow ones get fewer levels.
    runs = {
        "`fast`": f"--quality fast --sdr {levels}",
        "`balanced`": f"--sdr {levels}",
        "`best`": "--quality best --sdr 3,10,20",
        "`method: ntf`": "--method ntf --sdr 20",
    }
    for row, options in runs.items():
        for level, _, gain in own_gains(trial.wavemend.binary, recording, options):
            yield row, f"{level:g}", gain


def survey(bench: Bench) -> str:
    found: dict[str, dict[str, list[float]]] = {}
    for scores in bench.each(survey_gains, bench.library.of("survey")):
        for row, level, gain in scores:
            found.setdefault(row, {}).setdefault(level, []).append(gain)
    columns = list(map(str, SURVEY_LEVELS))
    means = {row: dict(zip(columns, gains, strict=True)) for row, gains in PUBLISHED.items()}
    means |= {row: {level: float(np.mean(gains)) for level, gains in cells.items()} for row, cells in found.items()}
    for cells in means.values():
        if len(cells) == len(columns):
            cells["Mean"] = float(np.mean(list(cells.values())))
    columns.append("Mean")
    rows = [[row, *(f"{cells[at]:.2f}" if at in cells else "" for at in columns)] for row, cells in means.items()]
    return table(["Input, dB", *columns], rows)


def kinds(trial: Trial, recording: Recording) -> Scores:
    options = f"--seconds 4 --mono --sdr 10 --damage {','.join(KINDS)}"
    for _, kind, gain in own_gains(trial.wavemend.binary, recording, options):
        yield "`declip`", f"`{kind}`", gain


def arrivals(recording: Recording) -> dict[str, tuple[Samples, Samples]]:
    """(the truth, what arrives), by what happened after the clipping."""
    clean = recording.levelled(RATE, 4)
    clipped = damage.clipped_to(clean, 10)
    cases = {coding: (clean, peers.coded(clipped, RATE, coding)) for coding in CODINGS}
    for name, (order, corner) in HIGH_PASSES.items():
        sections = butter(order, corner, "high", fs=RATE, output="sos")
        cases[name] = sosfilt(sections, clean), sosfilt(sections, clipped)
    return cases


def as_it_arrives(trial: Trial, recording: Recording, speech: bool) -> Scores:
    for case, (truth, arrived) in arrivals(recording).items():
        # FFmpeg takes longer than all the rest, so it gets only the two mildest cases.
        estimates = {"FFmpeg `adeclip`": peers.ffmpeg(arrived, RATE, peers.ADECLIP)} if case in CODINGS[:2] else {}
        estimates["`declip`"] = trial.wavemend.repaired("declip", arrived, RATE)
        yield from gain_scores(case, truth, arrived, estimates, RATE, speech)


def section(bench: Bench) -> Paragraphs:
    readers, pieces = bench.library.of("speech"), bench.library.of("music")
    yield (
        "**The declipping survey** of Záviška, Rajmic, Ozerov and Rencker (2021): its ten excerpts, clipped to each "
        "input ratio by `wavemend bench declip`, and the mean gain in dB. The defaults were tuned on all ten."
    )
    yield survey(bench)
    yield (
        "**Music as it arrives.** 4 s of each piece at 48 kHz are clipped to 10 dB, and then coded, or filtered in "
        "first or second order. A codec's own noise counts as error, and no declipper removes it."
    )
    yield bench.means(partial(as_it_arrives, speech=False), pieces)
    yield "**Speech as it arrives.** The same for each reader."
    yield bench.means(partial(as_it_arrives, speech=True), readers)
    yield (
        "**Other kinds of clipping,** as `wavemend bench declip --help` describes them, at the drive for which flat "
        "clipping leaves 10 dB. The gain in dB, over 4 s of each reader and piece."
    )
    yield bench.means(kinds, readers + pieces)
