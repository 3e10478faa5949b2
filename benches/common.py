"""What the scripts share: audio files, the measure of quality, tables, and a way to run a task."""

import argparse
import io
import json
import shutil
import subprocess
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from numpy.typing import NDArray
from pesq import pesq
from scipy.signal import resample_poly

Samples = NDArray[np.float64]
"""Samples, or samples × channels."""

Config = dict[str, Any]

ROOT = Path(__file__).parent.parent


def absolute(text: str) -> Path:
    return Path(text).resolve()


def parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--binary", type=absolute, default=ROOT / "target/release/wavemend")
    return parser


def read(path: Path, rate: int | None = None, seconds: float | None = None, start: float = 0) -> Samples:
    with soundfile.SoundFile(path) as file:
        # Some formats cannot seek at all.
        if start:
            file.seek(round(start * file.samplerate))
        excerpt = file.read(round(seconds * file.samplerate) if seconds else file.frames)
        return np.asarray(resample_poly(excerpt, rate or file.samplerate, file.samplerate))


def to_16_bits(samples: Samples) -> NDArray[np.int16]:
    return np.asarray(np.round(32767 * samples.clip(-1, 1)), dtype=np.int16)


def wav_bytes(samples: Samples, rate: int) -> bytes:
    content = io.BytesIO()
    soundfile.write(content, to_16_bits(samples), rate, format="WAV")
    return content.getvalue()


def gain(decibels: float) -> float:
    return float(10 ** (decibels / 20))


def first_channel(samples: Samples) -> Samples:
    return samples.reshape(len(samples), -1)[:, 0]


def snr(reference: Samples, estimate: Samples) -> float:
    """The signal-to-error ratio in dB, up to the 150 that 32-bit floats resolve. No scaling or shift is forgiven."""
    energy = np.sum(reference**2)
    return float(10 * np.log10(energy / max(np.sum((reference - estimate) ** 2), 1e-15 * energy)))


def mean_snr(references: Samples, estimates: Samples) -> float:
    return float(np.mean([snr(*pair) for pair in zip(references, estimates, strict=True)]))


def speech_quality(reference: Samples, estimate: Samples, rate: int) -> float:
    """Wide-band PESQ, which is defined at 16 kHz."""
    return float(pesq(16_000, *(resample_poly(part, 16_000, rate) for part in (reference, estimate)), "wb"))


def named(family: str, members: Samples) -> dict[str, Samples]:
    """A task's inputs or outputs, such as `source.1` and `source.2`."""
    return {f"{family}.{index + 1}": member for index, member in enumerate(members)}


def table(heading: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(cells)} |" for cells in (heading, *rows)]
    return "\n".join([lines[0], "|---" * len(heading) + "|", *lines[1:]])


def output_of(*command: object, folder: Path | None = None) -> str:
    done = subprocess.run(list(map(str, command)), check=False, cwd=folder, capture_output=True, text=True)
    if done.returncode != 0:
        raise SystemExit(f"{' '.join(map(str, command))} failed:\n{done.stderr}")
    return done.stdout


@dataclass
class Wavemend:
    """The command line, working in a scratch `folder`, on `threads` or else on every core, with any `networks`."""

    binary: Path
    folder: Path
    threads: int | None = None
    networks: Path | None = None

    def run(self, task: str, inputs: Mapping[str, Samples | Path], rate: int, config: Mapping[str, object]) -> Config:
        """Gives what `--json` prints. The outputs last until the next run."""
        arguments = ["--threads", str(self.threads)] if self.threads else []
        arguments += ["--networks", str(self.networks)] if self.networks else []
        for name, content in inputs.items():
            if isinstance(content, Path):
                path = content
            else:
                path = self.folder / f"{name}.wav"
                soundfile.write(path, content, rate, subtype="FLOAT")
            slot, _, member = name.partition(".")
            arguments += [str(path)] if name == "audio" else [f"--{slot}", f"{member}={path}" if member else str(path)]
        shutil.rmtree(self.folder / "out", ignore_errors=True)
        arguments += ["--config", json.dumps(config), "--json", "-o", "out/"]
        return dict(json.loads(output_of(self.binary, task, *arguments, folder=self.folder)))

    def repaired(self, task: str, audio: Samples, rate: int, config: Config | None = None, **more: Samples) -> Samples:
        self.run(task, {"audio": audio} | more, rate, config or {})
        return read(self.path("restored"))

    def path(self, output: str) -> Path:
        return next(self.folder.glob(f"out/*{output}.*"))

    def audio(self, *outputs: str) -> Samples:
        """Outputs × samples."""
        return np.array([read(self.path(output)) for output in outputs])
