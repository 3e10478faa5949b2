"""Clicks: digital spikes, bursts of noise, and the crackle of discs, both modelled and recorded."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.signal import fftconvolve, lfilter

from common import Samples
from fitting.cases import Case, audibility, fit_with_context
from fitting.material import Candidates, Excerpt, Workshop
from fitting.network import FOLDS, Design, Flags, Floats, fold_of
from fitting.synthesiser import Random, log_uniform
from fitting.takes import Take, Way, clean_takes, lasting, sources

ALONE = Design(trees=150, leaves=18, steps=16_000)
IN_CONTEXT = Design(trees=70, leaves=12, steps=12_000, caution=1.2, caution_under=("wide_likely", np.log(30)))
"""The caution is for recordings that may be clean, which one with 30 likely clicks a second is not."""
CLEAN_HARM = 1.5
"""Nearly every clean recording has ticks of its own, so their chances of a false repair add up."""
LEAST_SHARE = 0.25
"""A repair that takes out four times the energy of the click in it must leave more error than it found."""
LEAST_NARROWED_SHARE = 0.08
"""Within a band the search reshapes the spectrum, so the energy that it gives is rough."""
ON_DISCS = ("music", "speech", "singing", "electronic")
"""The kinds of sound that dull crackle is added to."""


def starts_at(per_second: float, take: Take, random: Random) -> list[int]:
    """At random, or as regularly as a buffer's end."""
    count = max(1, random.poisson(per_second * take.seconds))
    if random.random() < 0.15:
        return list(range(random.integers(100, 500), len(take.samples) - 200, len(take.samples) // count))
    return list(random.integers(100, len(take.samples) - 200, count))


def bursts(take: Take, per_second: float, longest: int, random: Random) -> Samples:
    clicks = np.zeros(len(take.samples))
    spread = random.uniform(0.2, 1)
    for start in starts_at(per_second, take, random):
        length = int(random.integers(1, longest + 1))
        shape = random.standard_normal(length) * np.exp(-random.uniform(1, 4) * np.arange(length) / length)
        clicks[start : start + length] += shape / np.abs(shape).max() * random.lognormal(0, spread)
    return clicks


def cartridge(rate: int, random: Random) -> Samples:
    """The response of a stylus and an equaliser to a speck."""
    radius = random.uniform(0.3, 0.85)
    resonance = 2 * np.pi * min(0.42, log_uniform(random, 3000, 17_000) / rate)
    response = Take(lfilter([1], [1, -2 * radius * np.cos(resonance), radius**2], np.eye(1, 160)[0]), rate)
    if random.random() < 0.5:
        response = response.filtered(log_uniform(random, 2000, 9000), 1, "lowpass")
    response = response.filtered(log_uniform(random, 200, 6000), int(random.integers(1, 3)), "highpass")
    return response.peaking_at(1).samples


def crackle(take: Take, per_second: float, random: Random) -> Samples:
    """Many small specks and a few large scratches, which also last longer."""
    specks = np.zeros(len(take.samples))
    spread = random.uniform(0.5, 1.3)
    for start in starts_at(per_second, take, random):
        size = random.lognormal(0, spread)
        length = int(min(150, 1 + random.exponential(2 * size**0.7)))
        specks[start : start + length] += size * random.standard_normal(length) * np.linspace(1, 0.2, length)
    return np.asarray(fftconvolve(specks, cartridge(take.rate, random))[: len(specks)])


def recorded(excerpts: list[Excerpt], take: Take, random: Random) -> Samples:
    samples, rate = excerpts[random.integers(len(excerpts))].read()
    part = Take(samples[:, 0], rate).part(take.seconds, random).at(take.rate)
    return np.resize(part.samples, len(take.samples))


def with_clicks(workshop: Workshop, take: Take, random: Random) -> tuple[str, Take, Take]:
    """The kind of clicks, the sound under them, and the clicks alone."""
    kind = str(random.choice(["few", "spikes", "bursts", "crackle", "recorded"], p=[0.22, 0.1, 0.15, 0.45, 0.08]))
    if take.rate < 32_000 and random.random() < 0.7:
        take = take.at(int(random.choice([44_100, 48_000])))
    level = take.samples.std()
    if kind == "few":
        per_second = log_uniform(random, 0.1, 1.5)
        match random.integers(3):
            case 0:
                clicks = crackle(take, per_second, random)
            case 1:
                clicks = bursts(take, per_second, 1, random)
            case _:
                clicks = bursts(take, per_second, 45, random)
        return kind, take, take.holding(clicks).peaking_at(level * log_uniform(random, 0.5, 12))
    if kind in ("spikes", "bursts"):
        clicks = bursts(take, log_uniform(random, 2, 120), 1 if kind == "spikes" else 50, random)
        return kind, take, take.holding(clicks * level * log_uniform(random, 0.1, 4))
    if kind == "crackle":
        clicks = crackle(take, log_uniform(random, 4, 400), random)
    else:
        clicks = recorded(workshop.excerpts(["crackle"]), take, random)
    clicks *= level / clicks.std() * 10 ** (-random.uniform(5, 38) / 20)
    return kind, on_a_disc(take, random) if random.random() < 0.5 else take, take.holding(clicks)


def on_a_disc(take: Take, random: Random) -> Take:
    """Duller, over hiss and rumble. Now and then the groove is blank."""
    noise = take.holding(random.standard_normal(len(take.samples)))
    hiss = noise.filtered(log_uniform(random, 1000, 12_000), int(random.integers(1, 3)), "lowpass").samples
    rumble = noise.filtered(log_uniform(random, 20, 150), 2, "lowpass").samples
    surface = hiss / hiss.std() + rumble / rumble.std() * log_uniform(random, 0.3, 20)
    music = take.filtered(log_uniform(random, 3000, 20_000), 4, "lowpass").samples * (random.random() < 0.85)
    return take.holding(music + surface * take.samples.std() * 10 ** (-random.uniform(28, 55) / 20))


def are_clicks(case: Case, clicks: Samples, damaged: Samples) -> Flags:
    """Whether the clicks make up a good part of the sharpest bend in each candidate, and of what its repair removes.

    In crackle most strokes of a drum have some speck in them, and that does not make them clicks.
    """
    own, whole = (np.abs(np.diff(samples, 2, prepend=0, append=0)) for samples in (clicks, damaged))
    spans = [
        slice(max(0, start - 2), end + 2)
        for start, end in zip(case.candidates.starts, case.candidates.ends, strict=True)
    ]
    is_sharp = np.array([own[span].max() > 0.35 * whole[span].max() for span in spans], bool)
    held = np.array([np.sum(clicks[span] ** 2) for span in spans]) / (10 * case.rate * damaged.var())
    least = np.where(case.candidates["narrowed"] > 0, LEAST_NARROWED_SHARE, LEAST_SHARE)
    return np.asarray(is_sharp & (held > least * energies(case.candidates)))


def energies(found: Candidates) -> Floats:
    """What each repair would take out, as a share of ten seconds of the take."""
    return np.asarray(np.exp(2 * found["prominence"] + found["effective_length"] - found["rate"]) / (10 * 44_100))


def measured(workshop: Workshop, source: Excerpt, take: Take) -> Case:
    case = Case.measured(workshop, "clicks", source, take)
    return case.changing(energies(case.candidates))


def labelled(case: Case, name: str, way: Way, clicks: Take, damaged: Take) -> Case:
    """`case` is what was measured in `damaged` after it had gone that `way`."""
    return case.damaged(name, are_clicks(case, way.linear_part(clicks).samples, way.linear_part(damaged).samples))


def damaged_takes(workshop: Workshop, source: Excerpt, count: int) -> Iterator[tuple[str, Take, Samples, Samples]]:
    """A name, what arrives, and the clicks and the damaged sound as they would arrive without a codec."""
    random = source.random("clicks")
    for _ in range(count):
        kind, sound, clicks = with_clicks(workshop, lasting(source, random).part(random.uniform(3, 5), random), random)
        damaged = sound.samples + clicks.samples
        gain = random.uniform(0.2, 0.95) / np.abs(damaged).max()
        way = Way.draw(random, sound.rate)
        own, whole = (way.linear_part(sound.holding(gain * samples)).samples for samples in (clicks.samples, damaged))
        yield kind + ", coded" * bool(way.kilobits), way.send(sound.holding(gain * damaged), random), own, whole


def cases(workshop: Workshop, source: Excerpt) -> list[Case]:
    found = [measured(workshop, source, take) for take in clean_takes(source)]
    for name, take, clicks, damaged in damaged_takes(workshop, source, 2):
        case = measured(workshop, source, take)
        found.append(case.damaged(name, are_clicks(case, clicks, damaged)))
    return found


def worn_groove(music: Take, random: Random) -> tuple[Samples, Samples]:
    """The hiss and the crackle of one surface. The specks' sizes follow a power law, so most barely leave the hiss."""
    length = len(music.samples)
    response = cartridge(music.rate, random)
    grain = random.standard_normal(length)
    # Loud passages wear first.
    wear = np.abs(music.samples) ** random.choice([0, 0, 2]) + 1e-12
    specks = np.zeros(length + 200)
    exponent = random.uniform(0.9, 2.2)
    for start in random.choice(length, round(log_uniform(random, 15, 1000) * music.seconds), p=wear / wear.sum()):
        size = min(3 * (1 + random.pareto(exponent)), 500)
        count = int(min(150, 1 + random.exponential(random.choice([0.5, 2]) * size**0.4)))
        shape = random.standard_normal(count) * np.linspace(1, 0.2, count)
        specks[start : start + count] += size * shape / np.abs(shape).max()
    hiss, crackling = (fftconvolve(part, response)[:length] for part in (grain, specks))
    scale = music.samples.std() / hiss.std() * 10 ** (-random.uniform(20, 55) / 20)
    white = log_uniform(random, 0.01, 0.3) * hiss.std() * random.standard_normal(length)
    return scale * (hiss + white), scale * crackling


def disc_cases(workshop: Workshop, source: Excerpt) -> list[Case]:
    """The same hiss also comes without crackle, so that it is no sign of clicks by itself."""
    random = source.random("disc")
    music = lasting(source, random).part(random.uniform(3, 5), random).at(int(random.choice([44_100, 48_000])))
    hiss, crackling = worn_groove(music, random)
    sound = music.filtered(log_uniform(random, 3000, 30_000), 4, "lowpass").samples * (random.random() < 0.93) + hiss
    gain = 0.8 / np.abs(sound + crackling).max()
    way = Way.draw(random, music.rate, coded=0.1)
    hissing, clicks, damaged = (music.holding(gain * part) for part in (sound, crackling, sound + crackling))
    case = measured(workshop, source, way.send(damaged, random))
    return [measured(workshop, source, hissing), labelled(case, "worn disc", way, clicks, damaged)]


def lone_cases(workshop: Workshop, source: Excerpt) -> list[Case]:
    """One to three plain clicks, as a bad cable or a lost buffer leaves them. They have no context to lean on."""
    random = source.random("lone")
    found = []
    for _ in range(2):
        take = lasting(source, random).part(3, random).peaking_at(0.4)
        clicks = take.holding(bursts(take, 0.5, int(random.choice([1, 3, 20, 50])), random))
        clicks = clicks.peaking_at(min(0.6, take.samples.std() * log_uniform(random, 0.5, 15)))
        damaged = take.holding(take.samples + clicks.samples)
        way = Way.draw(random, take.rate, coded=0)
        case = measured(workshop, source, way.send(damaged, random))
        found.append(labelled(case, "lone", way, clicks, damaged))
    return found


def dulled(clicks: Take, random: Random) -> Take:
    """Without their treble, or slowed down."""
    if random.random() < 0.5:
        clicks = clicks.filtered(log_uniform(random, 3000, 10_000), int(random.choice([2, 4, 4])), "lowpass")
    else:
        clicks = Take(clicks.samples, clicks.rate * int(random.integers(3, 8)) // 10).at(clicks.rate)
    return clicks.filtered(log_uniform(random, 100, 800), int(random.choice([1, 2, 4])), "highpass")


def dull_cases(workshop: Workshop, source: Excerpt) -> list[Case]:
    """Crackle that is duller than the sound over it, as that of many real grooves is."""
    if source.kind not in ON_DISCS:
        return []
    random = source.random("dull")
    sound = lasting(source, random).part(3, random).at(int(random.choice([44_100, 48_000])))
    if random.random() < 0.5:
        # Each fold has grooves of its own, so that the validation is on unseen crackle too.
        grooves = workshop.excerpts(["crackle"])[fold_of(source.maker) :: FOLDS]
        bright = recorded(grooves, sound, random)
    else:
        bright = crackle(sound, log_uniform(random, 3, 150), random)
    dull = dulled(sound.holding(bright), random).samples[: len(sound.samples)]
    dull *= sound.samples.std() / dull.std() * 10 ** (-random.uniform(6, 26) / 20)
    gain = 0.8 / np.abs(sound.samples + dull).max()
    clicks = sound.holding(gain * dull)
    damaged = sound.holding(gain * (sound.samples + dull))
    way = Way.draw(random, sound.rate, coded=0.1)
    case = measured(workshop, source, way.send(damaged, random))
    return [labelled(case, "dull", way, clicks, damaged)]


def weighed(case: Case) -> Case:
    """Where clicks must go anyway, a natural tick that goes with them does no more harm than a click that stays."""
    harms = np.ones(len(case.labels)) if case.is_damaged else CLEAN_HARM * case.harms
    return replace(case, harms=harms, stakes=1 + 2 * audibility(energies(case.candidates)))


def fit(workshop: Workshop) -> None:
    kinds = (cases, disc_cases, lone_cases, dull_cases)
    found = [case for make in kinds for case in workshop.each(make, sources(workshop))]
    fit_with_context(workshop, "clicks", [weighed(case) for case in found], ALONE, IN_CONTEXT)
