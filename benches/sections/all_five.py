"""Speech with five kinds of damage at once."""

import damage
import peers
from common import Config, Samples
from recordings import Recording
from trials import Bench, Paragraphs, Scores, Trial, qualities, speech_scores

RATE = 48_000
SECONDS = 10
EVERYTHING: Config = {"include": ["dehum", "denoise"]}


def all_five(trial: Trial, recording: Recording) -> Scores:
    def estimates(arrived: Samples) -> dict[str, Samples]:
        return {
            "Damaged": arrived,
            "FFmpeg's chain": peers.ffmpeg_in_step(arrived, RATE, peers.chain(damage.noise_level(clean))),
            "`restore`": trial.wavemend.repaired("restore", arrived, RATE, EVERYTHING),
            "`restore` with the network": trial.with_network.repaired("restore", arrived, RATE, EVERYTHING),
        }

    clean = recording.levelled(RATE, SECONDS)
    noise = trial.in_turn(trial.library.of("noise"))
    hum = trial.in_turn(trial.library.of("hum"))
    damaged = damage.with_all_five(clean, RATE, noise, hum)
    yield from speech_scores(clean, estimates(damaged), RATE)
    yield from qualities("MP3 96: PESQ", clean, estimates(peers.coded(damaged, RATE, "MP3 96")), RATE)


def section(bench: Bench) -> Paragraphs:
    yield (
        f"{SECONDS} s of speech at 48 kHz, with {damage.ALL_FIVE}. `restore` includes `dehum` and `denoise`. FFmpeg's chain "
        "is `adeclip`, `adeclick`, eight `bandreject` filters and `afftdn`, which is given the noise's level."
    )
    yield bench.means(all_five, bench.library.of("speech"))
