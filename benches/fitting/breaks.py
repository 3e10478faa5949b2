"""Thumps, where a scratch sets the arm ringing, and joins, where samples were lost or repeated."""

import numpy as np

from common import Samples
from fitting import clicks
from fitting.cases import Case, fit_with_context
from fitting.material import Excerpt, Workshop
from fitting.network import Design
from fitting.synthesiser import Random, log_uniform
from fitting.takes import Take, Way, clean_takes, lasting, sources

DESIGN = Design(hidden=(10,), penalty=0.15, steps=4000)
TURNS = (60 / 78, 60 / 45, 1.8)
"""The seconds that a turn takes at 78, 45 and 33⅓ rpm."""


def thump(rate: int, random: Random) -> Samples:
    """A click, and a step from which the arm swings back at a falling pitch."""
    time = np.arange(round(0.15 * rate)) / rate
    pitch = log_uniform(random, 10, 90) + random.uniform(0, 130) * np.exp(-time / log_uniform(random, 0.005, 0.04))
    angle = 2 * np.pi * np.cumsum(pitch) / rate + random.normal(0, 0.3)
    tail = np.exp(-time / log_uniform(random, 0.007, 0.035)) * np.cos(angle)
    click = random.standard_normal(round(random.uniform(0.0002, 0.001) * rate)) * log_uniform(random, 0.25, 1.5)
    tail[: len(click)] += click
    return np.asarray(tail * random.choice([-1, 1]))


def with_thumps(take: Take, random: Random) -> tuple[Take, list[float]]:
    """Different thumps, or one scratch that comes back with every turn of the disc. Also gives their times."""
    samples = take.samples.copy()
    is_scratch = random.random() < 0.3
    times = [random.uniform(0.3, 1)]
    turn = random.choice(TURNS)
    while times[-1] < take.seconds - 1:
        times.append(times[-1] + (turn if is_scratch else random.uniform(0.3, 3)))
    first = thump(take.rate, random)
    for time in times:
        shape = first if is_scratch else thump(take.rate, random)
        place = samples[round(time * take.rate) :][: len(shape)]
        place += shape[: len(place)] * take.samples.std() * log_uniform(random, 1.5, 10)
    return take.holding(samples), times


def with_joins(take: Take, random: Random) -> tuple[Take, list[float]]:
    size = int(random.choice([64, 128, 256, 480, 512, 1024, 2048]))
    parts: list[Samples] = []
    start = 0
    for end in np.sort(random.choice(np.arange(4096, len(take.samples) - 4096, 4096), random.integers(1, 6))):
        if end > start + size:
            parts.append(take.samples[start:end])
            start = end + size * random.choice([-1, 1])
    times = np.cumsum([len(part) for part in parts]) / take.rate
    return take.holding(np.concatenate([*parts, take.samples[start:]])), list(times)


def cases(workshop: Workshop, source: Excerpt, name: str) -> list[Case]:
    found = [Case.measured(workshop, name, source, take) for take in clean_takes(source)]
    random = source.random(name)
    take = lasting(source, random).part(4, random)
    if name == "thumps":
        take, times = with_thumps(take, random)
        way = Way.draw(random, take.rate, coded=0.15)
    else:
        take, times = with_joins(take, random)
        way = Way(str(random.choice(["float", "rounded", "dithered"])), take.rate)
    case = Case.measured(workshop, name, source, way.send(take.peaking_at(0.8), random))
    distances = np.abs(case.candidates.starts[:, None] / case.rate - times).min(axis=1, initial=1)
    found.append(case.damaged(name, distances < 0.0025))
    # A click is neither a thump nor a join, so its candidates stay false.
    for _, take, _, _ in clicks.damaged_takes(workshop, source, 1):
        case = Case.measured(workshop, name, source, take)
        found.append(case.damaged("clicks", case.labels))
    return found


def thump_cases(workshop: Workshop, source: Excerpt) -> list[Case]:
    # A thump's repair changes a tenth of a second, so a false one is always heard.
    return [case.changing(np.ones(len(case.labels))) for case in cases(workshop, source, "thumps")]


def join_cases(workshop: Workshop, source: Excerpt) -> list[Case]:
    return cases(workshop, source, "joins")


def fit_thumps(workshop: Workshop) -> None:
    fit_with_context(workshop, "thumps", workshop.each(thump_cases, sources(workshop)), DESIGN)


def fit_joins(workshop: Workshop) -> None:
    fit_with_context(workshop, "joins", workshop.each(join_cases, sources(workshop)), DESIGN)
