"""Measures the codec on some songs, prints the points, and draws docs/images/codec-rate-distortion.svg.

Each SONG is a folder with bass.flac, drums.flac and vocals.flac.
"""

import math
import tempfile
from pathlib import Path

import numpy as np

from common import IMAGES, Samples, Wavemend, first_channel, mean_snr, parser, read

Point = tuple[float, float]

NAMES, RATE, SECONDS = ("bass", "drums", "vocals"), 16000, 6
KBPS = (0.27, 0.54, 1.08, 2.2, 3.5, 7, 9.5)
# The best compromises in Table I of Bilen, Ozerov and Pérez (2018): bits, keep, kbit/s, dB.
TABLE = (
    (6, 0.0067, 0.27, 4.17),
    (6, 0.0133, 0.54, 7.62),
    (6, 0.0267, 1.08, 12.09),
    (11, 0.0291, 3.5, 19.47),
    (11, 0.0582, 7.0, 24.66),
)


def measure(wavemend: Wavemend, songs: list[Samples], encoding: dict[str, float], **decoding: str) -> Point:
    """(kbit/s a source, mean SNR in dB) over the songs."""
    rows, sources = [], [f"source.{name}" for name in NAMES]
    for stems in songs:
        wavemend.run("encode", dict(zip(sources, stems, strict=True)), RATE, encoding)
        stream = wavemend.path("stream").rename(wavemend.folder / "stream.wms")
        wavemend.run("decode", {"audio": stems.sum(0), "stream": stream}, RATE, decoding)
        rows.append((stream.stat().st_size * 8e-3 / SECONDS / len(NAMES), mean_snr(stems, wavemend.audio(*sources))))
    kbps, snr = np.mean(rows, axis=0)
    print(f"{encoding | decoding}: {kbps:.2f} kbit/s, {snr:.1f} dB", flush=True)
    return kbps, snr


def draw(curves: list[tuple[str, str, list[Point]]]) -> None:
    def x(kbps: float) -> float:
        return round(60 + 320 * math.log10(kbps / 0.2), 1)

    def y(snr: float) -> float:
        return round(350 - 11 * snr, 1)

    def text(left: float, top: float, words: object, style: str = 'text-anchor="middle"') -> str:
        return f'<text x="{left}" y="{top}" {style}>{words}</text>'

    parts = [
        '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 660 400" font-family="sans-serif" font-size="13">',
        '<rect width="660" height="400" fill="white"/>',
        text(350, 390, "kbit/s for each source"),
        text(-185, 20, "dB", 'transform="rotate(-90)"'),
    ]
    for kbps in (0.25, 0.5, 1, 2, 4, 8):
        parts += [f'<path d="M{x(kbps)} 20V350" stroke="#ddd"/>', text(x(kbps), 368, kbps)]
    for snr in range(0, 31, 5):
        parts += [f'<path d="M60 {y(snr)}H640" stroke="#ddd"/>', text(45, y(snr) + 4, snr)]
    for row, (label, colour, points) in enumerate(curves):
        line = " ".join(f"{x(kbps)},{y(snr)}" for kbps, snr in points)
        parts += [
            f'<polyline points="{line}" fill="none" stroke="{colour}" stroke-width="2"/>',
            *(f'<circle cx="{x(kbps)}" cy="{y(snr)}" r="3.5" fill="{colour}"/>' for kbps, snr in points),
            text(100, 36 + 17 * row, label, f'fill="{colour}"'),
        ]
    (IMAGES / "codec-rate-distortion.svg").write_text("\n".join([*parts, "</svg>\n"]))


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("songs", nargs="+", type=Path, metavar="SONG")
    options = arguments.parse_args()
    songs = [
        np.array([first_channel(read(song / f"{name}.flac", RATE, SECONDS)) for name in NAMES])
        for song in options.songs
    ]
    with tempfile.TemporaryDirectory() as folder:
        wavemend = Wavemend(options.binary, Path(folder))
        at_rates = [measure(wavemend, songs, {"kbps_per_source": kbps}) for kbps in KBPS]
        plain = [measure(wavemend, songs, {"bits": bits, "keep": keep}, method="ntf") for bits, keep, *_ in TABLE]
        for quality in ("fast", "best"):
            measure(wavemend, songs, {"kbps_per_source": 2.2}, quality=quality)
    draw(
        [
            ("Wavemend at a given rate", "#0b5fa5", at_rates),
            ("The paper's scheme and decoder, on the same songs", "#b85c00", plain),
            ("The paper's Table I, on its own song", "#555", [point[2:] for point in TABLE]),
        ]
    )


if __name__ == "__main__":
    main()
