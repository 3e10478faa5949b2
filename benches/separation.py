"""Measures the quality of repair and separation on your own recordings, beside a peer where there is one.

Each figure is a signal-to-error ratio in dB, averaged over the recordings. For clipping, use `wavemend bench declip`.

  gaps FILE...                six gaps at random places in the first 10 s, beside `method: ar`
  clicks FILE...              twenty clicks a second in the first 5 s, beside FFmpeg
  note FILE... --rooms ROOM   the paper's test of HR-NMF: 1.4 s through a room, of which a third is lost
  examples SONG...            the first half of each stem is its example, and the second halves are mixed
  lopsided SONG...            the voice or its band 20 dB below the other; the gain of the louder over the mixture
  marks SONG...               each of three stems plays alone for 1.5 s, and then all for 5.5 s
  filters FILE... --rooms ... 6 s of each source through its own room response, which is given
  rough FILE... --rooms ...   the same without noise, and with responses that are off in one way or another
  blind FILE FILE --rooms ... 10 s of two sources likewise, with nothing given
  bleed FILE... --rooms ...   for each room two talkers, each heard 12 dB down in the other's microphone

A SONG is a folder with bass.flac, drums.flac, vocals.flac and other.flac. Of a room response, the first and the
middle channel are used.
"""

import json
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.signal import fftconvolve, resample_poly

import peers
from common import Config, Samples, Scores, Wavemend, first_channel, mean_snr, parser, print_means, read, snr

STEMS = ("bass", "drums", "vocals", "other")


@dataclass
class Trial:
    wavemend: Wavemend
    paths: list[Path]
    rooms: list[Path]
    configs: list[Config]
    rate: int | None
    clip: float | None
    random: np.random.Generator

    def each(self, task: str, inputs: dict[str, Samples], rate: int, given: Config, *more: Config) -> Iterator[str]:
        """Runs the task under each config in turn, and yields the name of its row."""
        for config in [*more, *self.configs]:
            self.wavemend.run(task, inputs, rate, given | config)
            yield f"`{json.dumps(config)}`"

    def responses(self, rate: int, seconds: float = 0.6) -> Samples:
        """Sources × taps × 2, each of unit energy in a channel."""
        rooms = [read(path, rate, seconds) for path in self.rooms]
        taps = np.array([room[:, [0, room.shape[1] // 2]] for room in rooms])
        return np.asarray(taps / np.sqrt((taps**2).sum((1, 2), keepdims=True) / 2))

    def dry(self, rate: int, seconds: float) -> Samples:
        sources = np.array([first_channel(read(path, rate, seconds)) for path in self.paths])
        return np.asarray(0.03 * sources / sources.std(1, keepdims=True))


def fill(trial: Trial, clean: Samples, rate: int, starts: list[int], length: int, column: str, *more: Config) -> Scores:
    lost, damaged = np.add.outer(starts, range(length)).ravel(), clean.copy()
    damaged[lost] = 0
    given = {"time_unit": "samples", "gaps": [{"start": start, "end": start + length} for start in starts]}
    for row in trial.each("inpaint", {"audio": damaged}, rate, given, *more):
        yield row, column, snr(clean[lost], trial.wavemend.audio("restored")[0][lost])


def gaps(trial: Trial) -> Scores:
    rate = trial.rate or 44_100
    for clean in (first_channel(read(path, rate, 10)) for path in trial.paths):
        for milliseconds in (20, 40, 80):
            # One in the middle half of each sixth, away from the ends.
            places = (np.arange(6) + trial.random.uniform(0.25, 0.75, 6)) / 6
            starts = (rate // 4 + places * (len(clean) - rate // 2)).astype(int).tolist()
            yield from fill(
                trial, clean, rate, starts, milliseconds * rate // 1000, f"{milliseconds} ms", {"method": "ar"}
            )


def note(trial: Trial) -> Scores:
    rate = trial.rate or 11_025
    for path in trial.paths:
        dry = first_channel(read(path, rate, 1.4))
        heard = fftconvolve(dry[:, None], trial.responses(rate, 0.06)[0], axes=0)[: len(dry)]
        yield from fill(trial, heard, rate, [int(0.456 * rate)], int(0.456 * rate), path.stem)


def clicks(trial: Trial) -> Scores:
    rate = trial.rate or 44_100
    for clean in (first_channel(read(path, rate, 5)) for path in trial.paths):
        damaged = clean.copy()
        for start in trial.random.integers(len(clean) - 50, size=20 * len(clean) // rate):
            decay = np.geomspace(1, 0.05, trial.random.integers(2, 45))
            size = clean.std() * np.exp(trial.random.uniform(np.log(0.3), np.log(5)))
            damaged[start:][: len(decay)] += size * decay * trial.random.standard_normal(len(decay))
        yield "Damaged", "dB", snr(clean, damaged)
        tries = [peers.ffmpeg(damaged, rate, "adeclick", f":threshold={threshold}") for threshold in (2, 6)]
        yield "FFmpeg `adeclick`, the better of thresholds 2 and 6", "dB", max(snr(clean, tried) for tried in tries)
        for row in trial.each("declick", {"audio": damaged}, rate, {}):
            yield row, "dB", snr(clean, trial.wavemend.audio("restored")[0])


def stems(song: Path, names: tuple[str, ...], rate: int) -> Samples:
    return np.array([first_channel(read(song / f"{name}.flac", rate, 10)) for name in names])


def examples(trial: Trial) -> Scores:
    rate = trial.rate or 44_100
    for song in trial.paths:
        taught, sources = np.array_split(stems(song, STEMS, rate), 2, axis=1)
        mixture = sources.sum(0)
        yield "The mixture itself", "dB", mean_snr(sources, np.array([mixture] * len(STEMS)))
        yield "scikit-learn", "dB", mean_snr(sources, peers.separate_by_examples(mixture, taught))
        inputs = {"audio": mixture} | {f"example.{name}": example for name, example in zip(STEMS, taught, strict=True)}
        for row in trial.each("separate", inputs, rate, {}):
            yield row, "dB", mean_snr(sources, trial.wavemend.audio(*(f"source.{name}" for name in STEMS)))


def lopsided(trial: Trial) -> Scores:
    rate = trial.rate or 16_000
    for song in trial.paths:
        parts = stems(song, STEMS, rate)
        pair = parts[2], parts.sum(0) - parts[2]
        for name, both in (("voice", pair), ("band", pair[::-1])):
            (faint_example, loud_example), (faint, loud) = np.array_split(np.array(both), 2, axis=1)
            mixture = loud + 0.1 * faint * loud.std() / faint.std()
            for column, more in (("both examples", {"example.loud": loud_example}), ("its example alone", {})):
                for row in trial.each("separate", {"audio": mixture, "example.faint": faint_example} | more, rate, {}):
                    yield (
                        row,
                        f"Faint {name}, {column}",
                        snr(loud, mixture - trial.wavemend.audio("source.faint")[0]) - 20,
                    )


def marks(trial: Trial) -> Scores:
    rate, names = trial.rate or 16_000, STEMS[:3]
    spans = [[{"start": 1.5 * turn, "end": 1.5 * (turn + 1)}, {"start": 4.5, "end": 10}] for turn in range(3)]
    turns = np.arange(10 * rate) // (1.5 * rate)
    sounding, together = np.array([(turns == turn) | (turns >= 3) for turn in range(3)], dtype=float), turns >= 3
    for song in trial.paths:
        sources = stems(song, names, rate) * sounding
        sources /= np.abs(sources.sum(0)).max()
        mixture = sources.sum(0).clip(-trial.clip, trial.clip) if trial.clip else sources.sum(0)
        found = peers.separate_by_marks(mixture, sounding)
        yield "scikit-learn", "Sources", mean_snr(sources[:, together], found[:, together])
        for row in trial.each("separate", {"audio": mixture}, rate, {"activity": dict(zip(names, spans, strict=True))}):
            found = trial.wavemend.audio(*(f"source.{name}" for name in names))
            yield row, "Sources", mean_snr(sources[:, together], found[:, together])
            if trial.clip:
                yield row, "Their sum", snr(sources.sum(0), found.sum(0))


def filters(trial: Trial) -> Scores:
    rate = trial.rate or 16_000
    dry, responses = trial.dry(rate, 6), trial.responses(rate)[: len(trial.paths)]
    mixture = fftconvolve(dry[..., None], responses, axes=1).sum(0)
    mixture += trial.random.normal(0, mixture.std() * 10 ** (-50 / 20), mixture.shape)
    inputs = {"audio": mixture} | {f"filter.{index}": taps for index, taps in enumerate(responses)}
    for row in trial.each("separate", inputs, rate, {}):
        found = trial.wavemend.audio(*(f"dry.{index}" for index in range(len(dry))))
        yield row, "dB", mean_snr(dry, found[:, : dry.shape[1]])


def rough(trial: Trial) -> Scores:
    rate = trial.rate or 16_000
    exact = trial.responses(rate)[: len(trial.paths)]
    images = fftconvolve(trial.dry(rate, 6)[..., None], exact, axes=1)
    late = exact.copy()
    turn = np.exp(-2.5j * np.pi * np.linspace(0, 1, exact.shape[1] + 1))
    late[..., 1] = np.fft.irfft(np.fft.rfft(exact[..., 1], 2 * exact.shape[1]) * turn)[:, : exact.shape[1]]
    cases = {
        "Exact": exact,
        "One microphone 2.5 samples late": late,
        "One 3 dB louder": exact * [1, 1.41],
        "Swapped": exact[..., ::-1],
        "3 °C colder": resample_poly(exact, 201, 200, axis=1),
        "Noise 25 dB down": exact + trial.random.normal(0, exact.std() * 10 ** (-25 / 20), exact.shape),
    }
    for column, responses in cases.items():
        inputs = {"audio": images.sum(0)} | {f"filter.{index}": taps for index, taps in enumerate(responses)}
        for row in trial.each("separate", inputs, rate, {}):
            yield row, column, mean_snr(images, trial.wavemend.audio(*(f"source.{at}" for at in range(len(images)))))


def blind(trial: Trial) -> Scores:
    rate = trial.rate or 16_000
    images = fftconvolve(trial.dry(rate, 10)[:2, :, None], trial.responses(rate)[:2], axes=1)

    def score(found: Samples) -> float:
        return max(mean_snr(images[..., 0], found), mean_snr(images[..., 0], found[::-1]))

    yield "pyroomacoustics' ILRMA", "dB", score(peers.separate_blindly(images.sum(0), 4096))
    for row in trial.each("separate", {"audio": images.sum(0)}, rate, {"sources": 2}):
        yield row, "dB", score(trial.wavemend.audio("source.1", "source.2")[..., 0])


def bleed(trial: Trial) -> Scores:
    rate = trial.rate or 16_000
    time = np.arange(12 * rate) / rate
    turns = fftconvolve([(time < 4.5) | (time > 8), (time > 4) & (time < 10)], np.ones((1, 400)) / 400, "same", axes=1)
    for index, room in enumerate(trial.responses(rate)):
        voices = np.array([np.resize(read(path, rate), len(time)) for path in trial.paths[2 * index :][:2]])
        voices *= 0.05 / voices.std(1, keepdims=True) * turns
        heard = fftconvolve(voices[::-1], room.T, axes=1)[:, : len(time)]
        heard *= voices[::-1].std(1, keepdims=True) / heard.std(1, keepdims=True) * 10 ** (-12 / 20)
        wanted = voices + trial.random.normal(0, 0.05 * 10 ** (-45 / 20), voices.shape)
        swaying = np.array([np.interp(time + 2e-4 * np.sin(1.3 * time), time, track) for track in heard])
        still = np.array([wanted, wanted + heard])
        late, slow = still.copy(), still.copy()
        late[:, 1] = 0.1 * np.roll(still[:, 1], int(0.075 * rate), axis=1)
        slow[:, 1] = resample_poly(still[:, 1], 20_001, 20_000, axis=1)[:, : len(time)]
        cases = {
            "As described": still,
            "One clock 50 ppm off": slow,
            "One track 75 ms late and 20 dB down": late,
            "Bleed only 6 dB down": np.array([wanted, wanted + 2 * heard]),
            "Swaying by 7 cm": np.array([wanted, wanted + swaying]),
        }
        for column, (clean, tracks) in cases.items():
            for row in trial.each("debleed", {"microphone.a": tracks[0], "microphone.b": tracks[1]}, rate, {}):
                found = trial.wavemend.audio("restored.a", "restored.b")
                yield row, column, mean_snr(clean, found) - mean_snr(clean, tracks)


PROTOCOLS: dict[str, Callable[[Trial], Scores]] = {
    protocol.__name__: protocol
    for protocol in (gaps, clicks, note, examples, lopsided, marks, filters, rough, blind, bleed)
}


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("protocol", choices=PROTOCOLS)
    arguments.add_argument("paths", nargs="+", type=Path)
    arguments.add_argument("--rooms", nargs="+", type=Path, default=[], help="one response for each source")
    arguments.add_argument("--config", action="append", type=json.loads, help="a task's config; one row for each")
    arguments.add_argument("--rate", type=int, help="convert the recordings to this rate")
    arguments.add_argument("--clip", type=float, help="for `marks`: clip the mixture at this share of its peak")
    arguments.add_argument("--seed", type=int, default=0, help="draws the damage")
    options = arguments.parse_args()
    rooms_needed = {"note": 1, "bleed": 1, "blind": 2, "filters": len(options.paths), "rough": len(options.paths)}
    if len(options.rooms) < rooms_needed.get(options.protocol, 0):
        arguments.error("this protocol needs a room response for each source, after --rooms")
    with tempfile.TemporaryDirectory() as folder:
        wavemend, random = Wavemend(options.binary, Path(folder)), np.random.default_rng(options.seed)
        trial = Trial(
            wavemend, options.paths, options.rooms, options.config or [{}], options.rate, options.clip, random
        )
        print_means(PROTOCOLS[options.protocol](trial))


if __name__ == "__main__":
    main()
