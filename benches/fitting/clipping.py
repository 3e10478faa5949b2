"""Peaks that were cut off, and peaks that a curve has squashed."""

from collections.abc import Iterator

import numpy as np

from fitting.cases import Case, fit_alone
from fitting.material import Excerpt, Workshop
from fitting.network import Design
from fitting.synthesiser import Random, log_uniform
from fitting.takes import Take, Way, clean_takes, lasting, limited, sources

CLIPPING = Design(hidden=(20,), penalty=0.1, steps=5000, caution=0.15)
SATURATION = Design(hidden=(6,), penalty=0.3, steps=2500)


def clipped(take: Take, random: Random) -> Take:
    """From a few peaks to most of the wave, on both sides alike or not, and perhaps turned down halfway."""
    share = log_uniform(random, 0.0003, 0.6) if random.random() < 0.5 else random.uniform(0.01, 0.3)
    sounding = np.abs(take.samples[take.samples != 0])
    level = np.quantile(sounding, 1 - share)
    low, high = random.permutation([level, level * random.choice([1, random.uniform(1, 2), 100], p=[0.75, 0.15, 0.1])])
    samples = take.samples.clip(-low, high)
    if random.random() < 0.08:
        samples[len(samples) // 2 :] *= random.uniform(0.3, 0.7)
    return take.holding(samples)


def saturated(take: Take, random: Random) -> Take:
    driven = take.peaking_at(log_uniform(random, 1.5, 6)).samples
    knee = random.choice([0, random.uniform(0.2, 0.7)])
    curve = (np.tanh, lambda over: np.arctan(over * np.pi / 2) * 2 / np.pi)[random.integers(2)]
    over = np.maximum(0, np.abs(driven) - knee)
    return take.holding(np.sign(driven) * (np.abs(driven) - over + (1 - knee) * curve(over / (1 - knee))))


def undamaged(source: Excerpt) -> Iterator[Take]:
    """With more of what comes nearest to clipping: limiters."""
    yield from clean_takes(source)
    random = source.random("limited")
    take = limited(lasting(source, random).part(4, random), random).peaking_at(0.9)
    yield Way.draw(random, take.rate, coded=0).send(take, random)


def clipped_takes(source: Excerpt) -> Iterator[tuple[str, Take]]:
    random = source.random("clipping")
    for coded in (0, 0, 1):
        take = lasting(source, random).part(random.uniform(2.5, 6), random)
        take = clipped(take.at(int(random.choice([take.rate, 48_000]))), random).peaking_at(random.uniform(0.05, 0.9))
        way = Way.draw(random, take.rate, coded)
        yield way.name, way.send(take, random)


def measured(workshop: Workshop, name: str, source: Excerpt, take: Take) -> Case:
    return Case.clean(source, take, workshop.measure(name, take.samples, take.rate))


def clipping_cases(workshop: Workshop, source: Excerpt) -> list[Case]:
    found = [measured(workshop, "clipping", source, take) for take in undamaged(source)]
    # Cutting the top off a square wave leaves a square wave.
    if source.kind != "synthesised" or not any(case.candidates["is_flat"].any() for case in found[:1]):
        for way, take in clipped_takes(source):
            case = measured(workshop, "clipping", source, take)
            found.append(case.damaged(way, ~case.labels))
    return found


def faded_cases(workshop: Workshop, source: Excerpt) -> list[Case]:
    """Clipping whose level was faded afterwards, so that it shows only in short windows."""
    random = source.random("faded")
    take = clipped(lasting(source, random).part(4, random), random).peaking_at(0.8)
    fade = np.linspace(1, random.uniform(0.3, 0.9), len(take.samples))[:: random.choice([1, -1])]
    case = measured(workshop, "clipping", source, take.holding(take.samples * fade))
    return [case.damaged("faded", ~case.labels)]


def saturation_cases(workshop: Workshop, source: Excerpt) -> list[Case]:
    random = source.random("saturation")
    found = [measured(workshop, "saturation", source, take) for take in undamaged(source)]
    take = saturated(lasting(source, random).part(5, random), random).peaking_at(random.uniform(0.2, 0.95))
    case = measured(workshop, "saturation", source, Way.draw(random, take.rate, coded=0).send(take, random))
    found.append(case.damaged("saturated", ~case.labels))
    # Undoing a curve changes most samples, and would spoil those that a clipper has left intact.
    for _, take in list(clipped_takes(source))[1:]:
        case = measured(workshop, "saturation", source, take)
        found.append(case.damaged("clipped", case.labels))
    return [case.changing(np.ones(len(case.labels))) for case in found]


def without_absent_filters(case: Case) -> Case:
    """A clipped take that no filter has passed says nothing, either way, of what shows when one is undone."""
    return case if case.way in ("clean", "low cut") else case.only(case.candidates["is_behind_filter"] == 0)


def fit_clipping(workshop: Workshop) -> None:
    cases = workshop.each(clipping_cases, sources(workshop)) + workshop.each(faded_cases, sources(workshop)[::4])
    fit_alone("clipping", [without_absent_filters(case) for case in cases], CLIPPING)


def fit_saturation(workshop: Workshop) -> None:
    fit_alone("saturation", workshop.each(saturation_cases, sources(workshop)), SATURATION)
