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
    groove = trial.in_turn(trial.library.of("groove"))
    crackle = damage.crackle(groove, RATE)
    start = trial.random.integers(len(crackle) - len(clean))
    sharper = clean + damage.under(clean, damage.crackle(groove, RATE, damage.SHELLAC_SPEED), CRACKLE_DB)
    cases = {
        "As recorded": clean + damage.under(clean, crackle[start:], CRACKLE_DB),
        "At 78 rpm": sharper,
        "At 78 rpm, MP3 160": peers.coded(sharper, RATE, "MP3 160"),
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
        f"The gain in dB on {SECONDS} s of music. The crackle is from two recordings of empty grooves, cut below 500 Hz "
        f"and added {CRACKLE_DB} dB down. Their hiss counts as error too. As recorded, their clicks are dull. Played "
        f"{damage.SHELLAC_SPEED} times as fast, as at 78 rpm, they are sharper and denser. The synthetic clicks are twenty "
        "bursts of noise a second. FFmpeg gets the better of its thresholds 2 and 6 for each file."
    )
    yield bench.means(clicks, bench.library.of("music"))
