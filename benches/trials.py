"""What a section of the results is given, and how it runs a protocol over recordings and averages the scores."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Protocol, TypeVar

import numpy as np

from common import Samples, Wavemend, snr, speech_quality, table
from recordings import Library

Scores = Iterator[tuple[str, str, float]]
"""(row, column, score)"""

Paragraphs = Iterator[str]
"""Markdown: a section's text and tables."""


class Material(Protocol):
    @property
    def tuned(self) -> bool: ...


Case = TypeVar("Case")
Scored = TypeVar("Scored", bound=Material)
Result = TypeVar("Result")


@dataclass
class Trial:
    wavemend: Wavemend
    library: Library
    random: np.random.Generator
    with_network: Wavemend


@dataclass
class Bench:
    binary: Path
    library: Library
    before: Path | None
    """An earlier build, to be timed beside this one."""
    long_minutes: float
    networks: Path
    """The folder with DeepFilterNet3, which is used only where a section says so."""

    def each(self, protocol: Callable[[Trial, Case], Iterator[Result]], cases: Sequence[Case]) -> list[list[Result]]:
        """The cases run side by side, each on one thread."""
        with ProcessPoolExecutor() as pool:
            return list(pool.map(partial(self.one, protocol), cases, range(len(cases))))

    def one(self, protocol: Callable[[Trial, Case], Iterator[Result]], case: Case, seed: int) -> list[Result]:
        with tempfile.TemporaryDirectory() as folder:
            wavemend = Wavemend(self.binary, Path(folder), threads=1)
            with_network = Wavemend(self.binary, Path(folder), threads=1, networks=self.networks)
            return list(protocol(Trial(wavemend, self.library, np.random.default_rng(seed), with_network), case))

    def means(self, protocol: Callable[[Trial, Scored], Scores], cases: Sequence[Scored]) -> str:
        results = zip(cases, self.each(protocol, cases), strict=True)
        return means_table([(case.tuned, *score) for case, scores in results for score in scores])


def gain_scores(
    column: str, truth: Samples, damaged: Samples, estimates: dict[str, Samples], rate: int, speech: bool
) -> Scores:
    """Each estimate's gain in dB, and for speech its PESQ too."""
    for name, estimate in estimates.items():
        yield f"Gain: {name}", column, snr(truth, estimate) - snr(truth, damaged)
    if speech:
        for name, estimate in ({"damaged": damaged} | estimates).items():
            yield f"PESQ: {name}", column, speech_quality(truth, estimate, rate)


def means_table(scores: list[tuple[bool, str, str, float]]) -> str:
    """From (tuned, row, column, score), with tuned and untuned recordings apart."""
    cells: dict[tuple[bool, str], dict[str, list[float]]] = {}
    for tuned, row, column, score in sorted(scores, key=lambda score: not score[0]):
        cells.setdefault((tuned, row), {}).setdefault(column, []).append(score)
    columns = list(dict.fromkeys(column for row in cells.values() for column in row))

    def mean(row: str, column: str, values: list[float] | None) -> str:
        return f"{np.mean(values):z.{2 if 'PESQ' in row + column else 1}f}" if values else ""

    rows = [
        ["Tuned" if tuned else "Untuned", row, *(mean(row, column, values.get(column)) for column in columns)]
        for (tuned, row), values in cells.items()
    ]
    return table(["Recordings", "", *columns], rows)
