"""Mains hum, whine, whistles and buzz through `dehum`."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.signal import butter, sosfilt

import damage
import peers
from recordings import Recording
from trials import Bench, Paragraphs, Scores, Trial, gains, means_table, qualities

SECONDS = 10


def on_speech_and_music(bench: Bench, protocol: Callable[..., Scores]) -> str:
    speech = bench.scores(partial(protocol, content="Speech"), bench.library.of("speech"))
    music = bench.scores(partial(protocol, content="Music"), bench.library.of("music"))
    return means_table(speech + music)


def hum(trial: Trial, recording: Recording, content: str) -> Scores:
    rate = 16_000
    oversampling = 8
    clean = recording.levelled(rate, SECONDS)
    loop = damage.hum_loop(trial.in_turn(trial.library.of("hum")), oversampling * rate)
    sway = 1 + 0.001 * np.sin(0.7 * np.arange(len(clean)) / rate)
    for case, pitch, speeds in ((content, 50, np.ones(len(clean))), (f"{content}, drifting", 60, 1.2 * sway)):
        played = np.interp(oversampling * np.cumsum(speeds), np.arange(len(loop)), loop, period=len(loop))
        humming = clean + damage.under(clean, played, 10)
        estimates = {
            "Damaged": humming,
            "Notch filters": peers.notches(humming, rate, pitch),
            "`dehum`": trial.wavemend.repaired("dehum", humming, rate),
        }
        if content == "Speech":
            yield from qualities(f"{case}: PESQ", clean, estimates, rate)
        else:
            yield from gains(f"{case}: gain in dB", clean, humming, estimates)


def section(bench: Bench) -> Paragraphs:
    yield (
        f"Three recorded hums of 2 s are looped 10 dB under {SECONDS} s at 16 kHz: at their own 50 Hz, and played at 60 Hz "
        "with a drift of 0.1 %. One of them is unsteady. The eight notch filters are told the frequency, and "
        "`dehum` is not."
    )
    yield on_speech_and_music(bench, hum)


def tones(trial: Trial, recording: Recording, content: str) -> Scores:
    rate = 48_000
    clean = recording.levelled(rate, SECONDS)
    seconds = np.arange(len(clean)) / rate
    whine = np.sum([np.sin(2 * np.pi * 1000.1 * k * seconds + k * k) / k for k in range(1, 11)], axis=0)
    # A GSM phone sends for an eighth of each frame, and skips one frame in 26.
    frames = seconds * 1300 / 6
    pulses = (frames % 1 < 0.125) & (frames.astype(int) % 26 != 12) & (seconds % 4 > 2.5)
    cases = {
        "Whine": damage.under(clean, whine, 25),
        "Whistle": damage.under(clean, np.sin(2 * np.pi * 15_625 * seconds), 25),
        "Phone": damage.under(clean, sosfilt(butter(2, [200, 5000], "band", fs=rate, output="sos"), pulses), 15),
    }
    for case, tone in cases.items():
        yield from gains(case, clean, clean + tone, {content: trial.wavemend.repaired("dehum", clean + tone, rate)})


def tones_section(bench: Bench) -> Paragraphs:
    yield (
        "The gain of `dehum` in dB, for synthesised tones: ten harmonics of 1 kHz and a whistle at 15,625 Hz, each 25 dB "
        "down, and a mobile phone's buzz in bursts, 15 dB down."
    )
    yield on_speech_and_music(bench, tones)
