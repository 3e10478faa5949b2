"""The codec's quality at several rates, beside the paper's scheme."""

import peers
from common import Config, Samples, mean_snr
from recordings import Song
from separation import named
from trials import Bench, Paragraphs, Scores, Trial

RATE, SECONDS = 16_000, 6


def round_trip(trial: Trial, stems: Samples, mix: Samples, encoding: Config, decoding: Config) -> tuple[float, float]:
    """(kbit/s a source, mean dB)"""
    wavemend, sources = trial.wavemend, named("source", stems)
    wavemend.run("encode", sources, RATE, encoding)
    stream = wavemend.path("stream").rename(wavemend.folder / "stream.wms")
    wavemend.run("decode", {"audio": mix, "stream": stream}, RATE, decoding)
    return stream.stat().st_size * 8e-3 / SECONDS / len(stems), mean_snr(stems, wavemend.audio(*sources))


def rates(trial: Trial, song: Song) -> Scores:
    stems = song.stems(RATE, SECONDS)[:3]
    mix = stems.sum(0)
    for kbps in (0.27, 0.54, 1.08, 2.2, 3.5):
        yield "`balanced`", str(kbps), round_trip(trial, stems, mix, {"kbps_per_source": kbps}, {})[1]
    others: dict[str, tuple[Samples, Config]] = {
        "`fast`": (mix, {"quality": "fast"}),
        "`balanced`, the mix as MP3 32": (peers.coded(mix, RATE, "MP3 32"), {}),
    }
    for row, (arrived, decoding) in others.items():
        yield row, "2.2", round_trip(trial, stems, arrived, {"kbps_per_source": 2.2}, decoding)[1]


def plain_scheme(trial: Trial, song: Song) -> Scores:
    stems = song.stems(RATE, SECONDS)[:3]
    for keep in (0.0067, 0.0267):
        kbps, decibels = round_trip(trial, stems, stems.sum(0), {"bits": 6, "keep": keep}, {"method": "ntf"})
        yield f"{100 * keep:.2f} % kept", "kbit/s a source", kbps
        yield f"{100 * keep:.2f} % kept", "dB", decibels


def section(bench: Bench) -> Paragraphs:
    yield "6 s of each song's bass, drums and vocals at 16 kHz. The stems' mean dB, by kbit/s a source."
    yield bench.means(rates, bench.library.songs())
    yield (
        "The scheme and decoder of Bilen, Ozerov and Pérez (2018), with `bits: 6` and `method: ntf`. For these two "
        "settings their Table I has 4.17 dB at 0.27 kbit/s and 12.09 dB at 1.08, on another song and in BSS Eval's SDR."
    )
    yield bench.means(plain_scheme, bench.library.songs())
