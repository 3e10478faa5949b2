"""The public recordings of `recordings.csv`: downloaded once, checked on every use, and converted as they are read.

A row names its file by a GitHub repository, a commit and a path, or by `debian:PACKAGE`, its version and a path.
An excerpt begins at the second `start`, and the model-labelled `kind` says what it holds.
`tuned` says whether anything was fitted or tuned on it. That is so for the roles `fit` and `singer`, from which the
models learn, and for `survey`.

All other roles are for the results alone, and must stay so: replace a recording once you have tuned on it.

| Role | What it is |
|---|---|
| `speech`, `music` | Undamaged, and 12 s or longer. The benchmarks add damage to them |
| `clean` | More undamaged sound of many kinds, which only tests for harm |
| `noise`, `hum`, `groove` | Damage alone. A groove is a record's, without music |
| `response` | A room's stereo impulse response |
| `room` | A room's responses from many directions, as a SOFA file |
| `stems`, `song` | A song in four rows, as in `STEMS`, or in two: its voice and its accompaniment |
| `note`, `resonance` | One note, and a drone under a moving resonance, for the papers' experiments |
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
LEVEL = 0.05
"""The RMS to which recordings are brought. At -26 dBFS, it leaves room for damage."""


@dataclass(frozen=True)
class Recording:
    file: Path
    kind: str
    start: float

    def channels(self, rate: int | None, seconds: float | None = None) -> Samples:
        return read(self.file, rate, seconds, self.start)

    def mono(self, rate: int, seconds: float | None = None) -> Samples:
        return first_channel(self.channels(rate, seconds))

    def levelled(self, rate: int, seconds: float) -> Samples:
        """Its first channel, at `LEVEL`."""
        samples = self.mono(rate, seconds)
        return np.asarray(LEVEL * samples / samples.std())


@dataclass(frozen=True)
class Song:
    parts: list[Recording]
    """In the order of `STEMS`."""

    def stems(self, rate: int, seconds: float = 10) -> Samples:
        return np.array([part.mono(rate, seconds) for part in self.parts])


def unit_energy(responses: Samples) -> Samples:
    return np.asarray(responses / np.sqrt((responses**2).sum((1, 2), keepdims=True) / 2))


@dataclass(frozen=True)
class Library:
    folder: Path

    def rows(self, role: str) -> list[dict[str, str]]:
        with MANIFEST.open(encoding="utf-8") as file:
            return [row for row in csv.DictReader(file) if row["role"] == role]

    def of(self, role: str) -> list[Recording]:
        return [self.fetch(row) for row in self.rows(role)]

    def songs(self) -> list[Song]:
        return [Song(parts) for parts in groups(self.of("stems"), len(STEMS))]

    def responses(self, rate: int) -> list[Samples]:
        """For each room, taps × 2: up to 1.5 s from the direct sound on, of unit energy in a channel."""
        responses = []
        for recording in self.of("response"):
            taps = recording.channels(rate, 1.5)
            peaks = np.abs(taps).max(1)
            onset = int(np.argmax(peaks > 0.1 * peaks.max()))
            responses.append(unit_energy(taps[None, onset:])[0])
        return responses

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
        return Recording(file, row["kind"], float(row["start"] or 0))

    def original(self, row: dict[str, str]) -> bytes:
        package = row["repository"].removeprefix("debian:")
        if package == row["repository"]:
            return download(
                f"https://raw.githubusercontent.com/{row['repository']}/{row['commit']}/{quote(row['path'])}"
            )
        unpacked = self.folder / "debian" / package
        if not unpacked.exists():
            unpacked.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=unpacked.parent) as scratch:
                output_of("apt-get", "download", f"{package}={row['commit']}", folder=Path(scratch))
                output_of("dpkg-deb", "--extract", *Path(scratch).glob("*.deb"), Path(scratch, package))
                Path(scratch, package).rename(unpacked)
        return (unpacked / row["path"]).read_bytes()


def groups(recordings: list[Recording], length: int) -> list[list[Recording]]:
    return [recordings[start : start + length] for start in range(0, len(recordings), length)]


def download(url: str) -> bytes:
    try:
        with urlopen(url, timeout=60) as response:
            return bytes(response.read())
    except (OSError, HTTPException) as error:
        raise SystemExit(f"cannot download {url}: {error}") from error
