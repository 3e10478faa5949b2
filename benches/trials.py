"""What a section of the results is given, and how it runs a protocol over recordings and averages the scores."""

import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TypeVar

import numpy as np
from pystoi import stoi
from threadpoolctl import threadpool_limits

from common import Samples, Wavemend, snr, speech_quality, table
from recordings import Library

Score = tuple[str, str, float]
"""(row, column, value)"""

Scores = Iterator[Score]

Paragraphs = Iterator[str]
"""Markdown: a section's text and tables."""

Case = TypeVar("Case")
Result = TypeVar("Result")
Choice = TypeVar("Choice")


@dataclass
class Trial:
    """One case of a protocol."""

    number: int
    random: np.random.Generator
    library: Library
    wavemend: Wavemend
    with_network: Wavemend

    def in_turn(self, choices: Sequence[Choice]) -> Choice:
        """Each case gets the next choice, so that all are used about equally often."""
        return choices[self.number % len(choices)]


@dataclass
class Bench:
    binary: Path
    library: Library
    networks: Path
    """The folder with DeepFilterNet3, which is used only where a row says so."""
    before: Path | None
    """An earlier build, to be timed beside this one."""
    before_name: str
    long_minutes: list[int]

    def each(self, protocol: Callable[[Trial, Case], Iterator[Result]], cases: Sequence[Case]) -> list[list[Result]]:
        """The cases run in parallel, each on one thread."""
        with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
            return list(pool.map(partial(self.one, protocol), cases, range(len(cases))))

    def one(self, protocol: Callable[[Trial, Case], Iterator[Result]], case: Case, number: int) -> list[Result]:
        with tempfile.TemporaryDirectory() as folder:
            wavemend = Wavemend(self.binary, Path(folder), threads=1)
            with_network = Wavemend(self.binary, Path(folder), threads=1, networks=self.networks)
            trial = Trial(number, np.random.default_rng(number), self.library, wavemend, with_network)
            return list(protocol(trial, case))

    def scores(self, protocol: Callable[[Trial, Case], Scores], cases: Sequence[Case]) -> list[Score]:
        return list(chain.from_iterable(self.each(protocol, cases)))

    def means(self, protocol: Callable[[Trial, Case], Scores], cases: Sequence[Case]) -> str:
        return means_table(self.scores(protocol, cases))


def gains(column: str, truth: Samples, damaged: Samples, estimates: dict[str, Samples]) -> Scores:
    for name, estimate in estimates.items():
        yield name, column, snr(truth, estimate) - snr(truth, damaged)


def qualities(column: str, truth: Samples, estimates: dict[str, Samples], rate: int) -> Scores:
    for name, estimate in estimates.items():
        yield name, column, speech_quality(truth, estimate, rate)


def speech_scores(truth: Samples, estimates: dict[str, Samples], rate: int) -> Scores:
    yield from qualities("PESQ", truth, estimates, rate)
    for name, estimate in estimates.items():
        yield name, "STOI, %", 100 * stoi(truth, estimate, rate)
        yield name, "dB", snr(truth, estimate)


def means_table(scores: Iterable[Score], corner: str = "", decimals: int = 1) -> str:
    """Rows and columns stand in the order in which they first appear. PESQ always has two decimals."""
    cells: dict[tuple[str, str], list[float]] = {}
    for row, column, value in scores:
        cells.setdefault((row, column), []).append(value)
    rows = dict.fromkeys(row for row, _ in cells)
    columns = dict.fromkeys(column for _, column in cells)

    def mean(row: str, column: str) -> str:
        if (row, column) not in cells:
            return ""
        return f"{np.mean(cells[row, column]):z.{2 if 'PESQ' in row + column else decimals}f}"

    return table([corner, *columns], ([row, *(mean(row, column) for column in columns)] for row in rows))
