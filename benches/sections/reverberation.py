"""Speech in measured rooms through `dereverb`."""

from scipy.signal import fftconvolve

import damage
import peers
from recordings import LEVEL, Recording
from trials import Bench, Paragraphs, Scores, Trial, speech_scores

RATE = 16_000
SECONDS = 12
EARLY_TAPS = RATE // 20


def room(trial: Trial, recording: Recording) -> Scores:
    voice = recording.levelled(RATE, SECONDS)
    taps = trial.in_turn(trial.library.responses(RATE))
    both = fftconvolve(voice[:, None], taps, axes=0)[: len(voice)]
    # A room that booms makes a voice louder than its response's energy says.
    scale = LEVEL / both.std()
    near = scale * fftconvolve(voice, taps[:EARLY_TAPS, 0])[: len(voice)]
    both = scale * both + damage.hiss(both.shape, 40, trial.random)
    far = both[:, 0]
    estimates = {
        "In the room": far,
        "NARA-WPE": peers.weighted_prediction(far),
        "`dereverb`": trial.wavemend.repaired("dereverb", far, RATE),
        "`dereverb`, two microphones": trial.wavemend.repaired("dereverb", both, RATE)[:, 0],
        "`dereverb` with the network": trial.with_network.repaired("dereverb", far, RATE),
    }
    yield from speech_scores(near, estimates, RATE)


def section(bench: Bench) -> Paragraphs:
    yield (
        f"{SECONDS} s of speech at 16 kHz, through the measured response of a basement, a living room, an empty bedroom or "
        "a factory's typing room, with hiss 40 dB down. The reference is the direct sound with the first 50 ms of echoes."
    )
    yield bench.means(room, bench.library.of("speech"))
