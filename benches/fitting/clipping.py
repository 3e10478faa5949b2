"""Peaks that were cut off, and peaks that a curve has squashed."""

from collections.abc import Iterator

import numpy as np

from fitting.cases import Case, fit_alone
from fitting.material import Candidates, Excerpt, Workshop
from fitting.network import Design, Floats
from fitting.synthesiser import Random, chord, driven_line, log_uniform
from fitting.takes import SYNTHESISED, Take, Way, clean_takes, lasting, limited, sources

CLIPPING = Design(hidden=(20,), penalty=0.1, steps=5000)
SATURATION = Design(hidden=(16,), penalty=0.05, steps=5000)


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


def clipping_cases(workshop: Workshop, source: Excerpt) -> list[Case]:
    found = [Case.measured(workshop, "clipping", source, take) for take in undamaged(source)]
    # Cutting the top off a square wave leaves a square wave.
    if source.kind != "synthesised" or not any(case.candidates["is_flat"].any() for case in found[:1]):
        for way, take in clipped_takes(source):
            case = Case.measured(workshop, "clipping", source, take)
            found.append(case.damaged(way, ~case.labels))
    return found


def faded_cases(workshop: Workshop, source: Excerpt) -> list[Case]:
    """Clipping whose level was faded afterwards, so that it shows only in short windows."""
    random = source.random("faded")
    take = clipped(lasting(source, random).part(4, random), random).peaking_at(0.8)
    fade = np.linspace(1, random.uniform(0.3, 0.9), len(take.samples))[:: random.choice([1, -1])]
    case = Case.measured(workshop, "clipping", source, take.holding(take.samples * fade))
    return [case.damaged("faded", ~case.labels)]


def with_driven_part(source: Excerpt, random: Random) -> Take:
    """A distorted instrument, filtered and mixed with other sound. Its tops are blunt, and it is meant so."""
    others = lasting(source, random).part(4, random)
    part = others.holding(driven_line(random, others.rate, others.seconds + 1)[: len(others.samples)])
    part = part.filtered(log_uniform(random, 5, 70), int(random.integers(1, 3)), "highpass")
    level = part.samples.std() / others.samples.std() * 10 ** (-random.uniform(0, 18) / 20)
    mix = others.holding(part.samples + level * others.samples).peaking_at(0.8)
    return Way.draw(random, mix.rate, coded=0.2).send(mix, random)


def mix_cases(workshop: Workshop, source: Excerpt) -> list[Case]:
    return [Case.measured(workshop, "clipping", source, with_driven_part(source, source.random("mix")))]


def oscillator_cases(workshop: Workshop, source: Excerpt) -> list[Case]:
    """A curve gives one oscillator its timbre, and spoils a chord, whose notes it multiplies with each other."""
    random = source.random("oscillators")
    notes = saturated(Take(*chord(random, 2, fewest=2)), random)
    line = notes.holding(driven_line(random, notes.rate, 2))
    way = Way.draw(random, notes.rate, coded=0)
    meant, spoilt = (
        Case.measured(workshop, "saturation", source, way.send(own.peaking_at(0.7), random)) for own in (line, notes)
    )
    return [meant, spoilt.damaged("saturated chord", ~spoilt.labels)]


def saturation_cases(workshop: Workshop, source: Excerpt) -> list[Case]:
    random = source.random("saturation")
    found = [Case.measured(workshop, "saturation", source, take) for take in undamaged(source)]
    take = saturated(lasting(source, random).part(5, random), random).peaking_at(random.uniform(0.2, 0.95))
    case = Case.measured(workshop, "saturation", source, Way.draw(random, take.rate, coded=0).send(take, random))
    found.append(case.damaged("saturated", ~case.labels))
    # Undoing a curve changes most samples, and would spoil those that a clipper has left intact.
    for _, take in list(clipped_takes(source))[1:]:
        case = Case.measured(workshop, "saturation", source, take)
        found.append(case.damaged("clipped", case.labels))
    return found


def without_absent_filters(case: Case) -> Case:
    """A clipped take that no filter has passed says nothing, either way, of what shows when one is undone."""
    return case if case.way in ("clean", "low cut") else case.only(case.candidates["is_behind_filter"] == 0)


def lifted_energies(found: Candidates) -> Floats:
    """The share of a take's energy that declipping would add: by the trial, or else by parabolas through the runs."""
    lifts = np.where(found["is_tried"] > 0, np.sinh(found["lift"]) / 50, np.sinh(found["usual_rise"]) / 300)
    return np.asarray(np.exp(found["share"] + found["crest"]) * lifts**2)


def fit_clipping(workshop: Workshop) -> None:
    every = sources(workshop)
    cases = workshop.each(clipping_cases, every) + workshop.each(faded_cases, every[::4])
    cases += workshop.each(mix_cases, every[::3])
    # Heavy clipping that is left is plainly heard too, so a false repair counts at most double.
    weighed = [without_absent_filters(case.changing(lifted_energies(case.candidates), worst=2)) for case in cases]
    fit_alone("clipping", weighed, CLIPPING)


def fit_saturation(workshop: Workshop) -> None:
    every = sources(workshop)
    cases = workshop.each(saturation_cases, every) + workshop.each(oscillator_cases, every[-SYNTHESISED:])
    # Undoing a curve changes most samples, so a false repair is always heard.
    fit_alone("saturation", [case.changing(np.ones(len(case.labels))) for case in cases], SATURATION)
