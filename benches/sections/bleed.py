"""Two talkers in each other's microphones, through `debleed`."""

import numpy as np

from common import named
from recordings import Recording
from sections.episodes import RATE, Conversation, pairs
from trials import Bench, Paragraphs, Scores, Trial, gains, qualities


def bleed(trial: Trial, readers: list[Recording]) -> Scores:
    talk = Conversation.of(readers, trial.in_turn(trial.library.responses(RATE)), RATE, trial.random)
    # The second talker is moved forward by 1 s, to begin before the first has ended.
    own = np.array([talk.own[0], np.roll(talk.own[1], -RATE)])
    for case, heard in {"Still": talk.bleed, "Swaying by 7 cm": talk.swaying_bleed()}.items():
        tracks = own + np.array([np.roll(heard[0], -RATE), heard[1]])
        found = {"As recorded": tracks}
        for quality in ("fast", "balanced"):
            trial.wavemend.run("debleed", named("microphone", tracks), RATE, {"quality": quality})
            found[f"`{quality}`"] = trial.wavemend.audio(*named("restored", tracks))
        for talker, track in enumerate(tracks):
            estimates = {name: both[talker] for name, both in found.items()}
            yield from gains(f"{case}: gain in dB", own[talker], track, estimates)
            yield from qualities(f"{case}: PESQ", own[talker], estimates, RATE)


def section(bench: Bench) -> Paragraphs:
    yield "The same pairs through `debleed`, on one recorder. The guest now cuts in 1 s before the host has ended."
    yield bench.means(bleed, pairs(bench))
