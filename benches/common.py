"""What the scripts share: audio files, the measure of quality, tables, and a way to run a task."""

import argparse
import json
import shutil
import subprocess
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from numpy.typing import NDArray
from scipy.signal import resample_poly

Samples = NDArray[np.float64]
"""Samples, or samples × channels."""

Config = dict[str, Any]
Scores = Iterator[tuple[str, str, float]]
"""(row, column, score), to be averaged by row and column."""

IMAGES = Path(__file__).parent.parent / "docs/images"


def parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--binary", type=lambda text: Path(text).resolve(), default="target/release/wavemend")
    return parser


def read(path: Path, rate: int | None = None, seconds: float | None = None) -> Samples:
    samples, own_rate = soundfile.read(path)
    excerpt = samples[: int(seconds * own_rate)] if seconds else samples
    return np.asarray(resample_poly(excerpt, rate or own_rate, own_rate))


def first_channel(samples: Samples) -> Samples:
    return samples.reshape(len(samples), -1)[:, 0]


def snr(reference: Samples, estimate: Samples) -> float:
    """The signal-to-error ratio in dB. No scaling, filtering or shift is forgiven."""
    return float(10 * np.log10(np.sum(reference**2) / np.sum((reference - estimate) ** 2)))


def mean_snr(references: Samples, estimates: Samples) -> float:
    return float(np.mean([snr(*pair) for pair in zip(references, estimates, strict=True)]))


def print_row(*cells: str) -> None:
    print("|", " | ".join(cells), "|", flush=True)


def print_heading(*cells: str) -> None:
    print()
    print_row(*cells)
    print("|---" * len(cells) + "|")


def print_means(scores: Scores) -> None:
    table: dict[str, dict[str, list[float]]] = {}
    for row, column, score in scores:
        table.setdefault(row, {}).setdefault(column, []).append(score)
    columns = list(dict.fromkeys(column for cells in table.values() for column in cells))
    print_heading("Method", *columns)
    for row, cells in table.items():
        print_row(row, *(f"{np.mean(cells[column]):.2f}" if column in cells else "" for column in columns))


@dataclass
class Wavemend:
    """The command line, working in a scratch `folder`."""

    binary: Path
    folder: Path

    def run(self, task: str, inputs: Mapping[str, Samples | Path], rate: int, config: Mapping[str, object]) -> None:
        """The outputs last until the next run."""
        arguments = []
        for name, content in inputs.items():
            path = content if isinstance(content, Path) else self.folder / f"{name}.wav"
            if not isinstance(content, Path):
                soundfile.write(path, content, rate, subtype="FLOAT")
            slot, _, member = name.partition(".")
            arguments += [str(path)] if name == "audio" else [f"--{slot}", f"{member}={path}" if member else str(path)]
        shutil.rmtree(self.folder / "out", ignore_errors=True)
        command = [str(self.binary), task, *arguments, "--config", json.dumps(config), "--quiet", "-o", "out/"]
        done = subprocess.run(command, check=False, cwd=self.folder, capture_output=True, text=True)
        if done.returncode != 0:
            raise SystemExit(done.stderr)

    def path(self, output: str) -> Path:
        return next(self.folder.glob(f"out/*{output}.*"))

    def audio(self, *outputs: str) -> Samples:
        """Outputs × samples."""
        return np.array([read(self.path(output)) for output in outputs])
