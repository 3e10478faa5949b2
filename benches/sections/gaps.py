"""Lost packets in speech, and gaps in music."""

import numpy as np

import damage
import peers
from common import Config, Samples, snr
from recordings import Recording
from trials import Bench, Paragraphs, Scores, Trial, speech_scores


def marks(kept: Samples) -> Config:
    """The config that marks where `kept` is zero."""
    edges = np.flatnonzero(np.diff(kept == 0, prepend=False, append=False)).reshape(-1, 2).tolist()
    return {"time_unit": "samples", "gaps": [{"start": start, "end": end} for start, end in edges]}


def fillings(trial: Trial, clean: Samples, kept: Samples, rate: int) -> dict[str, Samples]:
    damaged = clean * kept
    return {
        "Janssen's method, marked": trial.wavemend.repaired("inpaint", damaged, rate, marks(kept) | {"method": "ar"}),
        "`inpaint`, marked": trial.wavemend.repaired("inpaint", damaged, rate, marks(kept)),
        "`restore`, unmarked": trial.wavemend.repaired("restore", damaged, rate),
    }


def packets(trial: Trial, recording: Recording) -> Scores:
    rate = 16_000
    packet = rate // 50
    clean = recording.levelled(rate, 8)
    kept = np.ones(len(clean))
    start = rate // 2
    while start < len(clean) - rate // 2:
        end = start + packet * int(trial.random.choice([1, 1, 2, 3]))
        kept[start:end] = 0
        start = end + packet * int(trial.random.integers(6, 24))
    yield from speech_scores(clean, {"Damaged": clean * kept} | fillings(trial, clean, kept, rate), rate)


def music_gaps(trial: Trial, recording: Recording) -> Scores:
    rate = 44_100
    clean = recording.levelled(rate, 4)
    for milliseconds in (20, 80):
        kept = damage.with_dropouts(np.ones(len(clean)), 3, milliseconds * rate // 1000, trial.random)
        estimates = fillings(trial, clean, kept, rate)
        coded = peers.coded(clean * kept, rate, "MP3 160")
        estimates["`restore`, unmarked, after MP3 160"] = trial.wavemend.repaired("restore", coded, rate)
        for name, filled in estimates.items():
            yield name, f"{milliseconds} ms", snr(clean[kept == 0], filled[kept == 0])


def section(bench: Bench) -> Paragraphs:
    yield (
        "**Lost packets.** 8 s of speech at 16 kHz lose about a tenth of their 20 ms packets, up to three in a row. "
        "FFmpeg has no filter for gaps, so the peer is Janssen's standard method, as `method: ar` runs it."
    )
    yield bench.means(packets, bench.library.of("speech"))
    yield "**Gaps in music,** three in 4 s. The dB within the gaps, where silence scores 0."
    yield bench.means(music_gaps, bench.library.of("music"))
