"""Measures the codec on some songs, prints the points, and draws docs/images/codec-rate-distortion.svg.

usage: python3 benches/codec_rates.py WAVEMEND SONG...

Each SONG is a folder with bass.flac, drums.flac and vocals.flac. Needs NumPy and FFmpeg.
"""

import math
import resource
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.float32]
Point = tuple[float, float]

PLOT = Path(__file__).parent.parent / "docs/images/codec-rate-distortion.svg"
NAMES, RATE, SECONDS = ("bass", "drums", "vocals"), 16000, 6
RAW = ("-f", "f32le", "-ar", str(RATE), "-ac", "1")
KBPS = (0.27, 0.54, 1.08, 2.2, 3.5, 7, 9.5)
# The best compromises in Table I of Bilen, Ozerov and Pérez (2018): bits, keep, kbit/s, dB.
TABLE = (
    (6, 0.0067, 0.27, 4.17),
    (6, 0.0133, 0.54, 7.62),
    (6, 0.0267, 1.08, 12.09),
    (11, 0.0291, 3.5, 19.47),
    (11, 0.0582, 7.0, 24.66),
)


def run(*command: object, data: bytes | None = None) -> bytes:
    return subprocess.run(list(map(str, command)), input=data, stdout=subprocess.PIPE, check=True).stdout


def read(path: Path) -> Samples:
    return np.frombuffer(run("ffmpeg", "-v", "error", "-i", path, *RAW, "-"), "<f4")[: RATE * SECONDS]


def write(path: Path, samples: Samples) -> None:
    run("ffmpeg", "-v", "error", *RAW, "-i", "-", "-c:a", "pcm_f32le", path, data=samples.tobytes())


def core_seconds(*command: object) -> float:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    run(*command)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def measure(
    binary: str, songs: list[tuple[Path, Samples]], encoding: Sequence[object], decoding: Sequence[object] = ()
) -> Point:
    """(kbit/s a source, mean SNR in dB) over the songs, which are (folder, stems)."""
    rows = []
    for folder, stems in songs:
        stream, out = folder / "stream.wms", folder / "out"
        sources = [part for name in NAMES for part in ("--source", f"{name}={folder / name}.wav")]
        encode = core_seconds(binary, "encode", "-qf", "-o", stream, *sources, *encoding)
        decode = core_seconds(binary, "decode", "-qf", "-o", out, folder / "mix.wav", "--stream", stream, *decoding)
        errors = stems - np.array([read(next(out.glob(f"*{name}.wav"))) for name in NAMES])
        snr = np.mean(10 * np.log10((stems**2).sum(1) / (errors**2).sum(1)))
        rows.append((stream.stat().st_size * 8e-3 / SECONDS / len(NAMES), snr, encode / SECONDS, decode / SECONDS))
    kbps, snr, encode, decode = np.mean(rows, axis=0)
    print(
        *encoding, *decoding, f": {kbps:.2f} kbit/s, {snr:.1f} dB, {encode:.4f} and {decode:.3f} core-s/s", flush=True
    )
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
    PLOT.write_text("\n".join([*parts, "</svg>\n"]))


def main(binary: str, *folders: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        songs = []
        for index, source in enumerate(folders):
            folder = Path(scratch, str(index))
            folder.mkdir()
            stems = np.array([read(Path(source, f"{name}.flac")) for name in NAMES])
            for name, samples in (*zip(NAMES, stems), ("mix", stems.sum(0))):
                write(folder / f"{name}.wav", samples)
            songs.append((folder, stems))
        at_rates = [measure(binary, songs, ("--kbps-per-source", kbps)) for kbps in KBPS]
        plain = [
            measure(binary, songs, ("--bits", bits, "--keep", keep), ("--method", "ntf")) for bits, keep, *_ in TABLE
        ]
    draw(
        [
            ("Wavemend at a given rate", "#0b5fa5", at_rates),
            ("The paper's scheme and decoder, on the same songs", "#b85c00", plain),
            ("The paper's Table I, on its own song", "#555", [point[2:] for point in TABLE]),
        ]
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
