"""Labelled takes, and fitting classifiers to them.

Some kinds of damage have two: one judges a candidate alone, and the other judges it again among its neighbours.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from common import table
from fitting.material import Candidates, Excerpt, Workshop
from fitting.network import Design, Examples, Flags, Floats, fit
from fitting.takes import Take

ACT = 0.7
"""The engine's threshold for a repair."""
CLEAN_WEIGHT = 2
"""Most recordings are undamaged, so each clean take stands for this many."""
WORST_HARM = 4
"""What a false repair that is plainly heard counts for, beside one that is not."""
IN_CONTEXT = Design(hidden=(10,), penalty=0.03, steps=4000)
LOOKS = ("prominence", "length", "smoothness")
"""The features in which the engine compares a candidate with its sure neighbours."""


@dataclass
class Case:
    """The candidates of one take."""

    source: Excerpt
    way: str
    rate: int
    length: int
    candidates: Candidates
    labels: Flags
    is_damaged: bool
    harms: Floats
    """What a false repair of each would cost, where a miss costs 1."""
    stakes: Floats | None = None
    """How much more it matters to be right about each, either way."""

    @staticmethod
    def measured(workshop: Workshop, classifier: str, source: Excerpt, take: Take) -> "Case":
        """It counts as clean, with no true candidate, unless `damaged` labels it."""
        candidates = workshop.measure(classifier, take.samples, take.rate)
        nothing = np.zeros(len(candidates), bool)
        harms = np.ones(len(candidates))
        return Case(source, "clean", take.rate, len(take.samples), candidates, nothing, False, harms)

    def damaged(self, way: str, labels: Flags) -> "Case":
        return replace(self, way=way, labels=labels, is_damaged=True)

    def only(self, rows: Flags) -> "Case":
        kept = self.candidates.only(rows)
        stakes = None if self.stakes is None else self.stakes[rows]
        return replace(self, candidates=kept, labels=self.labels[rows], harms=self.harms[rows], stakes=stakes)

    def changing(self, energies: Floats, worst: float = WORST_HARM) -> "Case":
        """With the share of the take's energy that each repair would change."""
        return replace(self, harms=1 + (worst - 1) * audibility(energies))

    def weights(self) -> Floats:
        """A take with thousands of candidates counts for more than one with a few, but not by as much."""
        share = (1 if self.is_damaged else CLEAN_WEIGHT) / np.sqrt(max(1, len(self.labels)))
        # A bare wave can have a candidate in every period, and would drown out the recordings.
        if self.source.kind == "synthesised":
            share *= min(1, np.sqrt(50 / max(1, len(self.labels))))
        # True candidates count up to double where they are few, as a lone click is among the sound's own ticks.
        scarcity = min(2, np.sqrt(len(self.labels) / max(1, self.labels.sum())))
        stakes = 1 if self.stakes is None else self.stakes
        return np.asarray(share * stakes * np.where(self.labels, scarcity, self.harms))


def audibility(energies: Floats) -> Floats:
    """From 0 to 1, for changes of these shares of a take's energy. They are heard from about -55 dB."""
    return np.asarray(expit((10 * np.log10(energies + 1e-20) + 55) / 4))


def examples_of(cases: list[Case]) -> Examples:
    cases = [case for case in cases if len(case.candidates)]
    return Examples(
        cases[0].candidates.names,
        np.concatenate([case.candidates.features for case in cases]),
        np.concatenate([case.labels for case in cases]),
        np.concatenate([case.weights() for case in cases]),
        [case.source.maker for case in cases for _ in case.labels],
    )


def fit_to_cases(name: str, cases: list[Case], design: Design) -> list[Floats]:
    """Returns each case's log odds, from a fit without its maker."""
    log_odds = fit(name, examples_of(cases), design)
    return np.split(log_odds, np.cumsum([len(case.labels) for case in cases])[:-1])


def fit_alone(name: str, cases: list[Case], design: Design) -> None:
    report(cases, fit_to_cases(name, cases, design))


def fit_with_context(
    workshop: Workshop, name: str, cases: list[Case], design: Design, thorough: Design | None = None
) -> None:
    """The second classifier learns from what the first makes of unseen makers, as that is what it will be given.

    `thorough` is a larger design for it, which also sees a candidate's own features, and how unlike its neighbours it is.
    """
    pairs = zip(cases, fit_to_cases(name, cases, replace(design, caution=0)), strict=True)
    contexts = [in_context(workshop, case, log_odds, thorough is not None) for case, log_odds in pairs]
    report(cases, fit_to_cases(f"{name}-in-context", contexts, thorough or replace(IN_CONTEXT, caution=design.caution)))


def in_context(workshop: Workshop, case: Case, log_odds: Floats, is_thorough: bool) -> Case:
    if not len(log_odds):
        return case
    # The engine wants each channel's candidates in order, and a new channel wherever a search starts over.
    own = case.candidates
    searches = np.cumsum(np.diff(own.starts, prepend=0) < 0)
    looks = [own[name] if is_thorough else np.zeros(len(own)) for name in LOOKS]
    rows = zip(searches, own.starts, log_odds, *looks, strict=True)
    lines = "".join(" ".join(map(str, row)) + "\n" for row in rows)
    found = workshop.run(["context", case.rate, case.length], lines.encode())
    if is_thorough:
        found = replace(found, names=found.names + own.names, features=np.hstack([found.features, own.features]))
    else:
        found = replace(found, names=found.names[: -len(LOOKS)], features=found.features[:, : -len(LOOKS)])
    return replace(case, candidates=found)


def report(cases: list[Case], log_odds: list[Floats]) -> None:
    acted = [expit(own) >= ACT for own in log_odds]
    changed = [own.any() for case, own in zip(cases, acted, strict=True) if not case.is_damaged]
    print(f"\nOf {len(changed)} clean takes by unseen makers, {np.mean(changed):.1%} would be changed.\n")
    rows = []
    for way in sorted({case.way for case in cases if case.is_damaged}):
        own = [(case, act) for case, act in zip(cases, acted, strict=True) if case.way == way]
        repaired = [act[case.labels].mean() for case, act in own if case.labels.any()]
        wrong = sum((act & ~case.labels).sum() for case, act in own)
        precision = 1 - wrong / max(1, sum(act.sum() for _, act in own))
        rows.append([way, str(len(own)), f"{np.mean(repaired or 0):.1%}", f"{precision:.1%}"])
    print(table(["Damaged takes", "", "True candidates that are repaired", "Repairs that are right"], rows), flush=True)


def overlaps(candidates: Candidates, spans: list[tuple[int, int]]) -> Floats:
    """For each candidate, its largest intersection with one of `spans`, as a share of their union."""
    if not spans:
        return np.zeros(len(candidates))
    starts, ends = np.array(spans).T[:, :, None]
    shared = np.minimum(ends, candidates.ends) - np.maximum(starts, candidates.starts)
    union = np.maximum(ends, candidates.ends) - np.minimum(starts, candidates.starts)
    return np.asarray((shared / union).max(axis=0).clip(0))
