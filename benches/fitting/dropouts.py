"""Dropouts, dips of a tape, and whether the sound survives in a span that a user has marked."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import istft, stft

from fitting.cases import Case, fit_alone, fit_with_context, overlaps
from fitting.material import Excerpt, Workshop
from fitting.network import Design
from fitting.synthesiser import Random, chord, log_uniform
from fitting.takes import Take, Way, clean_takes, gated, lasting, sequenced, sources

DROPOUTS = Design(trees=80, leaves=12, steps=6000, caution=0.3)
DIPS = Design(trees=40, leaves=6, steps=1000, caution=0.5)
SURVIVAL = Design(hidden=(16,), penalty=0.05, steps=5000)
CONTEXT_SECONDS = 0.4
"""What the engine reads on each side of a marked span."""

Span = tuple[int, int]
Damage = Callable[[Take, list[Span], Random], Take]


def spans_in(take: Take, apart: float, length: Callable[[], float], random: Random) -> list[Span]:
    """About `apart` seconds from each other, and at least one."""
    spans = []
    time = random.uniform(0.3, 0.3 + min(apart, take.seconds - 1))
    while time < take.seconds - 0.5:
        end = time + length()
        spans.append((round(time * take.rate), min(len(take.samples), round(end * take.rate))))
        time = end + 0.05 + apart * random.uniform(0.3, 1.7)
    return spans


def gap_lengths(random: Random) -> Callable[[], float]:
    """In seconds. One recording's gaps are mostly a few packets of one size."""
    usual = random.choice([0.02, log_uniform(random, 0.004, 0.1), log_uniform(random, 0.0004, 0.4)])
    return lambda: float(min(0.48, usual * random.choice([1, 1, 2, 3, random.uniform(0.5, 2)])))


def with_gaps(take: Take, spans: list[Span], random: Random) -> Take:
    """Zeros, a held sample, or a muting that takes up to a millisecond."""
    kind = random.choice(["zeros", "held", "muted"], p=[0.82, 0.12, 0.06])
    samples = take.samples.copy()
    kept = np.ones(len(samples))
    for start, end in spans:
        kept[start:end] = 0
        samples[start:end] = samples[start - 1] * (kind == "held")
    if kind == "muted":
        samples = take.samples * uniform_filter1d(kept, round(random.uniform(0.0002, 0.001) * take.rate) + 1).round(6)
    return take.holding(samples)


def with_dips(take: Take, spans: list[Span], random: Random) -> Take:
    """A loss in dB that grows with the frequency, or a fade to a duller and quieter copy."""
    depth = np.zeros(len(take.samples))
    for start, end in spans:
        ripple = 1 - random.uniform(0, 0.4) * np.sin(random.uniform(3, 12) * np.linspace(0, 1, end - start)) ** 2
        depth[start:end] = np.hanning(end - start) ** random.uniform(0.25, 1) * ripple ** random.choice([0, 1])
    hertz, times, spectrogram = stft(take.samples, take.rate, nperseg=256, noverlap=192)
    depths = np.interp(times * take.rate, np.arange(len(depth)), depth)
    loss = random.uniform(0, 12) + log_uniform(random, 1, 7) * hertz[:, None] / 1000
    gains = 10 ** (-loss * depths / 20) if random.random() < 0.6 else 1 - depths + depths * 10 ** (-loss / 20)
    dipped = istft(spectrogram * gains, take.rate, nperseg=256, noverlap=192)[1][: len(depth)]
    return take.holding(np.where(depth > 0, dipped, take.samples))


def with_hiss(take: Take, random: Random) -> Take:
    level = take.samples.std() * 10 ** (-random.uniform(25, 75) / 20)
    return take.holding(take.samples + level * random.standard_normal(len(take.samples)))


def measured(workshop: Workshop, name: str, source: Excerpt, take: Take) -> Case:
    case = Case.measured(workshop, name, source, take)
    level = np.exp(case.candidates["level"]) if name == "dropouts" else 1
    return case.changing(level * np.exp(case.candidates["length"]) / 10)


def labelled(case: Case, way: Way, spans: list[Span], rate: int, least: float) -> Case:
    shares = overlaps(case.candidates, [(start * case.rate // rate, end * case.rate // rate) for start, end in spans])
    return case.damaged(way.name, shares > least)


def dropout_cases(workshop: Workshop, source: Excerpt) -> list[Case]:
    random = source.random("dropouts")
    with_rests = gated if source.kind in ("speech", "telephone", "singing") else sequenced
    resting = with_rests(lasting(source, random).part(6, random), random).peaking_at(0.5)
    takes = [*clean_takes(source), Way.draw(random, resting.rate, coded=0).send(resting, random)]
    found = [measured(workshop, "dropouts", source, take) for take in takes]
    for coded in (0, 0, 1):
        take = lasting(source, random).part(random.uniform(3, 7), random).peaking_at(random.uniform(0.1, 0.9))
        take = take.at(int(random.choice([take.rate, take.rate, 48_000])))
        length = gap_lengths(random)
        spans = spans_in(take, log_uniform(random, 0.15, 8), length, random)
        way = Way.draw(random, take.rate, coded)
        case = measured(workshop, "dropouts", source, way.send(with_gaps(take, spans, random), random))
        found.append(labelled(case, way, spans, take.rate, 0.5))
    return found


def underrun_cases(workshop: Workshop, source: Excerpt) -> list[Case]:
    """A buffer that runs dry leaves gaps as regular as any beat, and is plainest in a steady sound."""
    random = source.random("underruns")
    found = []
    for index in range(3 if source.kind == "synthesised" else 1):
        seconds = random.uniform(2, 5)
        take = Take(*chord(random, seconds)) if source.kind == "synthesised" else lasting(source, random)
        take = take.part(seconds, random).peaking_at(random.uniform(0.1, 0.9))
        length = log_uniform(random, 0.001, 0.04)
        period = round(log_uniform(random, 0.2, 1.5) * take.rate)
        starts = range(round(0.3 * take.rate), len(take.samples) - take.rate // 4, period)
        spans = [(start, start + round(length * take.rate)) for start in starts]
        if index == 2:
            spans = spans_in(take, log_uniform(random, 0.15, 8), gap_lengths(random), random)
        way = Way.draw(random, take.rate, coded=0)
        case = measured(workshop, "dropouts", source, way.send(with_gaps(take, spans, random), random))
        found.append(labelled(case, way, spans, take.rate, 0.5))
    return found


def dip_cases(workshop: Workshop, source: Excerpt) -> list[Case]:
    random = source.random("dips")
    found = [measured(workshop, "dips", source, take) for take in clean_takes(source)]
    for _ in range(2):
        take = lasting(source, random).part(7, random).peaking_at(0.5)
        take = with_hiss(take.at(max(take.rate, 32_000)), random)
        found.append(measured(workshop, "dips", source, take))
        spans = spans_in(take, log_uniform(random, 1, 8), lambda: log_uniform(random, 0.04, 0.4), random)
        way = Way.draw(random, take.rate, coded=0)
        case = measured(workshop, "dips", source, way.send(with_dips(take, spans, random), random))
        found.append(labelled(case, way, spans, take.rate, 0.4))
    return found


def with_noise(take: Take, spans: list[Span], random: Random) -> Take:
    """In the place of the sound, or on top of it, as a cough or a bump is."""
    noise = take.holding(random.standard_normal(len(take.samples))).filtered(
        log_uniform(random, 100, 30_000), 2, "lowpass"
    )
    samples = take.samples.copy()
    for start, end in spans:
        added = noise.peaking_at(take.samples.std() * log_uniform(random, 0.003, 20)).samples[start:end]
        samples[start:end] = samples[start:end] * random.choice([0, 1]) + added
    return take.holding(samples)


def survival_cases(workshop: Workshop, source: Excerpt) -> list[Case]:
    random = source.random("survival")
    whole = lasting(source, random).peaking_at(0.5)
    context = round(CONTEXT_SECONDS * whole.rate)
    found = []
    damages: list[Damage] = [with_dips, with_dips, with_dips, with_gaps, with_noise, lambda take, _, __: take]
    for damage in 2 * damages:
        take = whole.part(2 * CONTEXT_SECONDS + log_uniform(random, 0.03, 0.5), random)
        length = len(take.samples) - 2 * context
        # Users mark a little more than the damage.
        slack = round(length * random.choice([0, random.uniform(0, 0.2)]))
        take = damage(take, [(context + slack, context + length - slack)], random)
        take = with_hiss(take, random) if random.random() < 0.4 else take
        case = Case.measured(workshop, "survival", source, take)
        # A user who marks a span has heard damage there, so intact ones do not count double.
        case = case.damaged("dip", ~case.labels) if damage is with_dips else replace(case, harms=case.harms / 3)
        found.append(case)
    return found


def worth_filling(case: Case) -> Case:
    """A gap within 20 ms of digital silence cuts into nothing, and a gate's chatter looks just like it."""
    return replace(case, labels=case.labels & (case.candidates["side_evenness"] > -11))


def fit_dropouts(workshop: Workshop) -> None:
    cases = workshop.each(dropout_cases, sources(workshop)) + workshop.each(underrun_cases, sources(workshop)[::2])
    # A dropout that is left is heard too, so false repairs count half as much here as they do among clicks.
    weighed = [replace(worth_filling(case), harms=case.harms / 2) for case in cases]
    fit_with_context(workshop, "dropouts", weighed, DROPOUTS)


def fit_dips(workshop: Workshop) -> None:
    fit_with_context(workshop, "dips", workshop.each(dip_cases, sources(workshop)), DIPS)


def fit_survival(workshop: Workshop) -> None:
    fit_alone("survival", workshop.each(survival_cases, sources(workshop)[::2]), SURVIVAL)
