"""The codec's quality at several rates, beside the paper's scheme."""

import peers
from common import Config, Samples, mean_snr, named
from recordings import Song
from trials import Bench, Paragraphs, Scores, Trial

RATE = 16_000
SECONDS = 6


def rates(trial: Trial, song: Song) -> Scores:
    def round_trip(row: str, mix: Samples, encoding: Config, decoding: Config) -> Scores:
        trial.wavemend.run("encode", sources, RATE, encoding)
        stream = trial.wavemend.path("stream").rename(trial.wavemend.folder / "stream.wms")
        trial.wavemend.run("decode", {"audio": mix, "stream": stream}, RATE, decoding)
        yield row, "kbit/s a source", stream.stat().st_size * 8e-3 / SECONDS / len(stems)
        yield row, "dB", mean_snr(stems, trial.wavemend.audio(*sources))

    stems = song.stems(RATE, SECONDS)[:3]
    sources = named("source", stems)
    mix = stems.sum(0)
    for row, kbps in {"A low rate": 0.5, "A middle rate": 1.8, "A high rate": 3.5}.items():
        yield from round_trip(row, mix, {"kbps_per_source": kbps}, {})
    coded = peers.coded(mix, RATE, "MP3 32")
    yield from round_trip("The middle rate, with the mix as MP3 32", coded, {"kbps_per_source": 1.8}, {})
    yield from round_trip("The paper's scheme", mix, {"bits": 6, "keep": 0.0267}, {"method": "ntf"})


def section(bench: Bench) -> Paragraphs:
    yield (
        f"{SECONDS} s of both songs' bass, drums and vocals at 16 kHz. The paper is Bilen, Ozerov and Pérez (2018), with "
        "`bits: 6`, `keep: 0.0267` and `method: ntf`. On another song, it gives an SDR of 12.09 dB at 1.08 kbit/s."
    )
    yield bench.means(rates, bench.library.songs())
