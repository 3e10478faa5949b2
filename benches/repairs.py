"""Measures repair on your own clean recordings, damaged as recordings really arrive, beside the usual peers.

clicks MUSIC... --with CLICKS...   clicks from real discs 10 dB under 4 s, then coded or resampled
clipping FILE...                   4 s clipped to 10 dB, then coded or filtered
dropouts MUSIC...                  six of 5 to 40 ms in 4 s, then coded
packets SPEECH...                  a tenth of the 20 ms packets lost, in 8 s
speech-noise SPEECH... --with NOISE...   each noise 5 and 15 dB under 8 s
music-noise MUSIC...               pinkish hiss 20 and 35 dB under 6 s
hum FILE... --with HUM             recorded hum of 50 Hz 10 dB under 10 s: as it is, and wandering about 60 Hz
order SPEECH... --with NOISE HUM   every kind of damage at once, repaired in four orders
speed SPEECH... --with NOISE HUM   a minute at 48 kHz
"""

import itertools
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pesq import pesq
from pystoi import stoi
from scipy.signal import butter, resample_poly, sosfilt

import peers
from common import Config, Samples, Scores, Wavemend, first_channel, parser, print_means, read, snr

RATE, SPEECH_RATE = 48_000, 16_000


@dataclass
class Trial:
    wavemend: Wavemend
    paths: list[Path]
    additions: list[Path]
    random: np.random.Generator

    def recordings(self, rate: int, seconds: float) -> Iterator[Samples]:
        for path in self.paths:
            samples = first_channel(read(path, rate, seconds))
            yield 0.05 * samples / samples.std()

    def addition(self, index: int, rate: int) -> Samples:
        return first_channel(read(self.additions[index % len(self.additions)], rate))

    def repaired(self, task: str, audio: Samples, rate: int, config: Config | None = None, **more: Samples) -> Samples:
        self.wavemend.run(task, {"audio": audio} | more, rate, config or {})
        return np.asarray(self.wavemend.audio("restored")[0])


def under(sound: Samples, addition: Samples, decibels: float) -> Samples:
    return np.asarray(addition * sound.std() / addition[: len(sound)].std() * 10 ** (-decibels / 20))


def clipped_to(samples: Samples, decibels: float) -> Samples:
    levels = np.quantile(np.abs(samples), np.linspace(0.3, 1, 700, endpoint=False))
    level = min(levels, key=lambda level: abs(snr(samples, samples.clip(-level, level)) - decibels))
    return np.asarray(samples.clip(-level, level))


def codings(*names: str) -> dict[str, Callable[[Samples], Samples]]:
    """`names` are like "AAC 64": a codec and its kbit/s."""

    def coding(name: str) -> Callable[[Samples], Samples]:
        return lambda samples: peers.coded(samples, RATE, name.split()[0], int(name.split()[1]))

    return {"Uncoded": lambda samples: samples} | {name: coding(name) for name in names}


def clicks(trial: Trial) -> Scores:
    for index, clean in enumerate(trial.recordings(RATE, 4)):
        damaged = clean + under(clean, np.resize(trial.addition(index, RATE), len(clean)), 10)
        scale = 0.7 / np.abs(damaged).max()
        ways = codings("MP3 160", "AAC 96", "Opus 96")
        cases = [(name, scale * clean, way(scale * damaged), RATE) for name, way in ways.items()]
        doubled = [resample_poly(scale * part, 2, 1, window=("kaiser", 14)) for part in (clean, damaged)]
        for name, truth, arrived, rate in [*cases, ("96 kHz", doubled[0], doubled[1], 2 * RATE)]:
            yield "FFmpeg `adeclick`", name, snr(truth, peers.ffmpeg(arrived, rate, "adeclick")) - snr(truth, arrived)
            yield "`restore`", name, snr(truth, trial.repaired("restore", arrived, rate)) - snr(truth, arrived)


def clipping(trial: Trial) -> Scores:
    def high_pass(order: int, corner: float) -> Callable[[Samples], Samples]:
        return lambda samples: np.asarray(sosfilt(butter(order, corner, "high", fs=RATE, output="sos"), samples))

    filters = {"High-pass 20 Hz": high_pass(1, 20), "Low cut 80 Hz": high_pass(2, 80)}
    for clean in trial.recordings(RATE, 4):
        damaged = clipped_to(clean, 10)
        for name, way in (codings("MP3 160", "AAC 64", "Opus 32") | filters).items():
            truth, arrived = way(clean) if name in filters else clean, way(damaged)
            yield "`restore`", name, snr(truth, trial.repaired("restore", arrived, RATE)) - snr(truth, arrived)


def dropouts(trial: Trial) -> Scores:
    def dithered(samples: Samples) -> Samples:
        return np.asarray(np.round(32768 * samples + trial.random.triangular(-1, 0, 1, len(samples))) / 32768)

    for clean in trial.recordings(RATE, 4):
        lost = np.zeros(len(clean), bool)
        for place in (np.arange(1, 7) + trial.random.uniform(0, 0.4, 6)) / 8:
            lost[int(place * len(clean)) :][: int(trial.random.uniform(0.005, 0.04) * RATE)] = True
        for name, way in (codings("MP3 160", "AAC 96", "Opus 96") | {"Dithered": dithered}).items():
            yield "`restore`", name, snr(clean[lost], trial.repaired("restore", way(clean * ~lost), RATE)[lost])


def packets(trial: Trial) -> Scores:
    rate, packet = SPEECH_RATE, SPEECH_RATE // 50
    for clean in trial.recordings(rate, 8):
        lengths, pauses = packet * trial.random.choice([1, 1, 2, 3], 99), packet * trial.random.integers(6, 24, 99)
        ends = np.cumsum(lengths + pauses)
        gaps = [(int(end - length), int(end)) for end, length in zip(ends, lengths, strict=True) if end < 7.5 * rate]
        damaged = clean.copy()
        for start, end in gaps:
            damaged[start:end] = 0
        marks: Config = {"time_unit": "samples", "gaps": [{"start": start, "end": end} for start, end in gaps]}
        estimates = {
            "Damaged": damaged,
            "`ar`": trial.repaired("inpaint", damaged, rate, marks | {"method": "ar"}),
            "`inpaint`, marked": trial.repaired("inpaint", damaged, rate, marks),
            "`restore`": trial.repaired("restore", damaged, rate),
        }
        for name, estimate in estimates.items():
            yield "PESQ", name, pesq(rate, clean, estimate, "wb")


def denoised(trial: Trial, clean: Samples, noise: Samples, rate: int) -> dict[str, Samples]:
    """The two seconds of `noise` that follow the recording are the sample."""
    noisy, sample = clean + noise[: len(clean)], noise[len(clean) :][: 2 * rate]
    return {
        "Noisy": noisy,
        "FFmpeg `afftdn`, given the level": peers.afftdn(noisy, rate, sample),
        "noisereduce, given a sample": peers.spectral_gate(noisy, rate, sample),
        "`denoise`": trial.repaired("denoise", noisy, rate),
        "`denoise`, given a sample": trial.repaired("denoise", noisy, rate, noise=sample),
    }


def speech_noise(trial: Trial) -> Scores:
    rate = SPEECH_RATE
    for clean, index, level in itertools.product(trial.recordings(rate, 8), range(len(trial.additions)), (5, 15)):
        for name, estimate in denoised(trial, clean, under(clean, trial.addition(index, rate), level), rate).items():
            yield name, "PESQ", pesq(rate, clean, estimate, "wb")
            yield name, "STOI, %", 100 * stoi(clean, estimate, rate)
            yield name, "dB", snr(clean, estimate)


def music_noise(trial: Trial) -> Scores:
    rate = 44_100
    for clean, level in itertools.product(trial.recordings(rate, 6), (20, 35)):
        white = np.fft.rfft(trial.random.standard_normal(8 * rate))
        hiss = np.fft.irfft(white * np.fft.rfftfreq(8 * rate, 1 / rate).clip(200) ** -0.25)
        for name, estimate in denoised(trial, clean, under(clean, hiss, level), rate).items():
            yield name, f"Hiss {level} dB down", snr(clean, estimate)


def hum(trial: Trial) -> Scores:
    rate = SPEECH_RATE
    fine = trial.addition(0, 8 * rate)
    for clean in trial.recordings(rate, 10):
        sway = 1 + 0.001 * np.sin(0.7 * np.arange(len(clean)) / rate)
        for name, pitch, speeds in (("Steady", 50, np.ones(len(clean))), ("Drifting", 60, 1.2 * sway)):
            humming = clean + under(clean, np.interp(8 * np.cumsum(speeds), np.arange(len(fine)), fine), 10)
            yield "Eight notches", name, snr(clean, peers.notches(humming, rate, pitch)) - 10
            yield "`dehum`", name, snr(clean, trial.repaired("dehum", humming, rate)) - 10


def order(trial: Trial) -> Scores:
    rate = SPEECH_RATE
    orders = ["restore dehum denoise", "restore denoise dehum", "dehum restore denoise", "dehum denoise restore"]
    for clean in trial.recordings(rate, 10):
        background = sum(under(clean, trial.addition(index, rate)[: len(clean)], 18) for index in (0, 1))
        damaged = clipped_to(clean + background, 18)
        for start in trial.random.integers(rate, len(clean) - rate, 4):
            damaged[start:][: rate // 50] = 0
        for start in trial.random.integers(len(clean) - 8, size=20):
            damaged[start:][:8] += 0.15 * trial.random.standard_normal(8) * np.geomspace(1, 0.1, 8)
        for tasks in orders:
            estimate = damaged
            for task in tasks.split():
                estimate = trial.repaired(task, estimate, rate)
            yield tasks, "PESQ", pesq(rate, clean, estimate, "wb")
            yield tasks, "dB", snr(clean, estimate)


def speed(trial: Trial) -> Scores:
    speech = np.resize(np.concatenate(list(trial.recordings(RATE, 60))), 60 * RATE)
    noise, mains = (under(speech, np.resize(trial.addition(index, RATE), len(speech)), 15) for index in (0, 1))
    works: dict[str, Callable[[], object]] = {
        "`denoise`": lambda: trial.repaired("denoise", speech + noise, RATE),
        "`dehum`": lambda: trial.repaired("dehum", speech + mains, RATE),
        "FFmpeg `afftdn`": lambda: peers.afftdn(speech + noise, RATE, noise),
        "noisereduce": lambda: peers.spectral_gate(speech + noise, RATE, noise[: 2 * RATE]),
    }
    for _, (name, work) in itertools.product(range(3), works.items()):
        began = time.perf_counter()
        work()
        yield "Times real time", name, 60 / (time.perf_counter() - began)


PROTOCOLS: dict[str, tuple[Callable[[Trial], Scores], int]] = {
    protocol.__name__.replace("_", "-"): (protocol, additions)
    for additions, protocols in enumerate(
        [(clipping, dropouts, packets, music_noise), (clicks, speech_noise, hum), (order, speed)]
    )
    for protocol in protocols
}
"""Each with the number of files that it needs after `--with`."""


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("protocol", choices=PROTOCOLS)
    arguments.add_argument("paths", nargs="+", type=Path)
    arguments.add_argument("--with", dest="additions", nargs="+", type=Path, default=[], help="the recorded damage")
    arguments.add_argument("--seed", type=int, default=0, help="draws the damage")
    options = arguments.parse_args()
    protocol, additions = PROTOCOLS[options.protocol]
    if len(options.additions) < additions:
        arguments.error(f"this protocol needs {additions} after --with")
    with tempfile.TemporaryDirectory() as folder:
        wavemend, random = Wavemend(options.binary, Path(folder)), np.random.default_rng(options.seed)
        print_means(protocol(Trial(wavemend, options.paths, options.additions, random)))


if __name__ == "__main__":
    main()
