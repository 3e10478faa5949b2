"""Recorded crackle and synthetic clicks in music."""

from functools import partial

import damage
import peers
from common import snr
from recordings import Recording
from trials import Bench, Paragraphs, Scores, Trial, gains

RATE = 48_000
SECONDS = 5
CRACKLE_DB = 15


def clicks(trial: Trial, recording: Recording) -> Scores:
    # Half the usual level, so that the loudest clicks stay within full scale.
    clean = 0.5 * recording.levelled(RATE, SECONDS)
    crackle = damage.crackle(trial.in_turn(trial.library.of("groove")), RATE)
    start = trial.random.integers(len(crackle) - len(clean))
    crackling = clean + damage.under(clean, crackle[start:], CRACKLE_DB)
    cases = {
        "Crackle": crackling,
        "Crackle, MP3 160": peers.coded(crackling, RATE, "MP3 160"),
        "Crackle, Opus 96": peers.coded(crackling, RATE, "Opus 96"),
        "Synthetic": damage.with_clicks(clean, 20 * SECONDS, 1.5 * clean.std(), trial.random),
    }
    for case, arrived in cases.items():
        theirs = [peers.ffmpeg(arrived, RATE, f"{peers.ADECLICK}:threshold={threshold}") for threshold in (2, 6)]
        estimates = {
            "FFmpeg `adeclick`": max(theirs, key=partial(snr, clean)),
            "`declick`": trial.wavemend.repaired("declick", arrived, RATE),
        }
        yield from gains(case, clean, arrived, estimates)


def section(bench: Bench) -> Paragraphs:
    yield (
        f"The gain in dB on {SECONDS} s of music. The crackle is from two recordings of empty grooves, cut below 500 Hz and "
        f"added {CRACKLE_DB} dB down. Their hiss counts as error too. The synthetic clicks are twenty bursts of noise a "
        "second. FFmpeg gets the better of its thresholds 2 and 6 for each file."
    )
    yield bench.means(clicks, bench.library.of("music"))
