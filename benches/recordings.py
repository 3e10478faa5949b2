"""The public recordings of `recordings.csv`: downloaded once, checked on every use, and converted as they are read.

A row names its file by a GitHub repository, a commit and a path, or by `debian:PACKAGE`, its version and a path.
`tuned` says whether any default was chosen on it. The classifiers learn from the role `fit`, and never see `fresh`.
Those two roles say what `kind` of sound a file holds, and the second at which its excerpt is to `start`. So does
`singer`, from which only the network of `split: voice` learns. A `song` is two rows, and nothing is fitted to it.
"""

import csv
import hashlib
import os
import tempfile
from dataclasses import dataclass
from http.client import HTTPException
from pathlib import Path
from urllib.parse import quote
from urllib.request import urlopen

import numpy as np

from common import Samples, first_channel, output_of, read

MANIFEST = Path(__file__).with_suffix(".csv")
STEMS = ("bass", "drums", "vocals", "other")


@dataclass(frozen=True)
class Recording:
    file: Path
    tuned: bool
    start: float = 0

    def mono(self, rate: int, seconds: float | None = None) -> Samples:
        return first_channel(read(self.file, rate, seconds))

    def levelled(self, rate: int, seconds: float) -> Samples:
        """Its first channel at -26 dBFS RMS, which leaves room for damage."""
        samples = self.mono(rate, seconds)
        return np.asarray(0.05 * samples / samples.std())


@dataclass(frozen=True)
class Song:
    parts: list[Recording]
    """In the order of `STEMS`."""
    tuned: bool

    def stems(self, rate: int, seconds: float = 10) -> Samples:
        return np.array([part.mono(rate, seconds) for part in self.parts])


@dataclass(frozen=True)
class Room:
    microphones: list[Recording]
    """Left and right for each of three places."""
    tuned: bool

    def responses(self, rate: int, seconds: float = 0.6) -> Samples:
        """Places × taps × 2, each of unit energy in a channel."""
        taps = np.array([microphone.mono(rate, seconds) for microphone in self.microphones])
        return unit_energy(taps.reshape(-1, 2, taps.shape[1]).transpose(0, 2, 1))


def unit_energy(responses: Samples) -> Samples:
    return np.asarray(responses / np.sqrt((responses**2).sum((1, 2), keepdims=True) / 2))


@dataclass(frozen=True)
class Library:
    folder: Path
    origin: str = "https://raw.githubusercontent.com"

    def rows(self, role: str) -> list[dict[str, str]]:
        with MANIFEST.open(encoding="utf-8") as file:
            return [row for row in csv.DictReader(file) if row["role"] == role]

    def of(self, role: str, tuned: bool | None = None) -> list[Recording]:
        return [self.fetch(row) for row in self.rows(role) if tuned in (None, row["tuned"] == "yes")]

    def songs(self) -> list[Song]:
        return [Song(parts, parts[0].tuned) for parts in runs(self.of("stems"), len(STEMS))]

    def rooms(self) -> list[Room]:
        return [Room(microphones, microphones[0].tuned) for microphones in runs(self.of("room"), 6)]

    def fetch(self, row: dict[str, str]) -> Recording:
        file = self.folder / row["role"] / (row["name"] + Path(row["path"]).suffix)
        cached = file.exists()
        content = file.read_bytes() if cached else self.original(row)
        if hashlib.sha256(content).hexdigest() != row["sha256"]:
            raise SystemExit(f"{file if cached else row['path']} does not have the checksum that {MANIFEST.name} gives")
        if not cached:
            file.parent.mkdir(parents=True, exist_ok=True)
            # Trials run side by side, and two may ask for the same file.
            partial = file.with_suffix(f".{os.getpid()}.part")
            partial.write_bytes(content)
            partial.rename(file)
        return Recording(file, row["tuned"] == "yes", float(row["start"] or 0))

    def original(self, row: dict[str, str]) -> bytes:
        package = row["repository"].removeprefix("debian:")
        if package == row["repository"]:
            return download(f"{self.origin}/{row['repository']}/{row['commit']}/{quote(row['path'])}")
        unpacked = self.folder / "debian" / package
        if not unpacked.exists():
            unpacked.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=unpacked.parent) as scratch:
                output_of("apt-get", "download", f"{package}={row['commit']}", folder=Path(scratch))
                output_of("dpkg-deb", "--extract", *Path(scratch).glob("*.deb"), Path(scratch, package))
                Path(scratch, package).rename(unpacked)
        return (unpacked / row["path"]).read_bytes()


def runs(recordings: list[Recording], length: int) -> list[list[Recording]]:
    return [recordings[start : start + length] for start in range(0, len(recordings), length)]


def download(url: str) -> bytes:
    try:
        with urlopen(url, timeout=60) as response:
            return bytes(response.read())
    except (OSError, HTTPException) as error:
        raise SystemExit(f"cannot download {url}: {error}") from error
