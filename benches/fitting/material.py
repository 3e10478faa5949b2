"""What the classifiers learn from: excerpts of the recordings, ways to code them, and the engine's measurements."""

import io
import os
import subprocess
import zlib
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np
import soundfile
from numpy.typing import NDArray
from scipy.signal import resample_poly

from common import Samples
from fitting.network import Flags, Floats
from recordings import Library

SECONDS = 12
CLEAN_KINDS = ("speech", "telephone", "singing", "music", "percussion", "electronic", "voice-over", "nature", "effects")

Result = TypeVar("Result")


@dataclass(frozen=True)
class Excerpt:
    name: str
    kind: str
    maker: str
    file: Path
    start: float

    def read(self, seconds: float = SECONDS) -> tuple[Samples, int]:
        """Samples × channels, and their rate."""
        with soundfile.SoundFile(self.file) as file:
            file.seek(round(self.start * file.samplerate))
            return file.read(round(seconds * file.samplerate), always_2d=True), file.samplerate

    def random(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng(zlib.crc32(f"{self.name} {purpose}".encode()))


@dataclass
class Candidates:
    """What the engine measured in one recording, one row a candidate."""

    names: list[str]
    channels: NDArray[np.int64]
    starts: NDArray[np.int64]
    ends: NDArray[np.int64]
    features: Floats

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, name: str) -> Floats:
        return self.features[:, self.names.index(name)] if len(self) else np.zeros(0)

    def only(self, rows: Flags) -> "Candidates":
        return Candidates(self.names, self.channels[rows], self.starts[rows], self.ends[rows], self.features[rows])


@dataclass(frozen=True)
class Workshop:
    """What every fit is given: the recordings, and the program that measures candidates as the engine does."""

    library: Library
    program: Path
    """The engine's example `candidates`."""
    processes: int
    networks: Path = Path()
    """The folder with DeepFilterNet3, which only the fit of `background` needs."""

    def excerpts(self, kinds: Sequence[str] = CLEAN_KINDS, role: str = "fit") -> list[Excerpt]:
        rows = [row for row in self.library.rows(role) if row["kind"] in kinds]
        return [
            Excerpt(row["name"], row["kind"], row["maker"], self.library.fetch(row).file, float(row["start"]))
            for row in rows
        ]

    def each(self, work: Callable[["Workshop", Excerpt], list[Result]], excerpts: Sequence[Excerpt]) -> list[Result]:
        with ProcessPoolExecutor(self.processes) as pool:
            results = pool.map(work, [self] * len(excerpts), excerpts, chunksize=4)
            return [result for of_excerpt in results for result in of_excerpt]

    def measure(self, classifier: str, samples: Samples, rate: int) -> Candidates:
        channels = samples.size // len(samples)
        return self.run([classifier, rate, channels], samples.astype(np.float32).tobytes())

    def run(self, arguments: Sequence[object], given: bytes) -> Candidates:
        command = [str(self.program), *map(str, arguments)]
        environment = os.environ | {"RAYON_NUM_THREADS": "1"}
        heading, *lines = subprocess.check_output(command, input=given, env=environment).decode().split() or [""]
        rows = np.loadtxt(lines, delimiter=",", ndmin=2) if lines else np.zeros((0, 3))
        channels, starts, ends = rows[:, :3].astype(np.int64).T
        return Candidates(heading.split(",")[3:], channels, starts, ends, rows[:, 3:])


def resampled(samples: Samples, rate: int, new_rate: int) -> Samples:
    return np.asarray(resample_poly(samples, new_rate, rate)) if new_rate != rate else samples


def rounded(samples: Samples, dither: np.random.Generator | None = None) -> Samples:
    """To 16 bits."""
    noise = dither.triangular(-1, 0, 1, samples.shape) if dither else 0
    return np.asarray(np.round(samples * 32768 + noise) / 32768)


def coded(samples: Samples, rate: int, codec: str, kilobits: int) -> Samples:
    """Through `mp3`, `aac` or `opus` at that many kbit/s a channel, and back in step. Opus needs 48 kHz."""
    channels = samples.size // len(samples)
    encoder, container, delay = {
        "mp3": ("libmp3lame", "mp3", 1105),
        "aac": ("aac", "adts", 1024),
        "opus": ("libopus", "ogg", 0),
    }[codec]
    quiet = ["ffmpeg", "-v", "error"]
    raw = ["-f", "f32le", "-ar", str(rate), "-ac", str(channels)]
    # A pipe cannot carry the encoder's delay back to the file's header, so it is taken off here.
    coding = ["-c:a", encoder, "-b:a", f"{kilobits * channels}k", "-f", container]
    content = subprocess.check_output([*quiet, *raw, "-i", "-", *coding, "-"], input=samples.astype("<f4").tobytes())
    if codec == "aac":
        decoded = np.frombuffer(subprocess.check_output([*quiet, "-i", "-", *raw, "-"], input=content), "<f4")
    else:
        decoded = soundfile.read(io.BytesIO(content))[0]
    return np.asarray(decoded.reshape(-1, channels)[delay : delay + len(samples)].reshape(samples.shape), float)
