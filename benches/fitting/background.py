"""The classifier that tells whether what DeepFilterNet3 takes away from a voice is meant to be heard.

Music is, and so are effects and the calls of animals if there is no noise with them. In noise they are part of it.
"""

import tarfile
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from common import Samples, gain
from fitting.backing import Scene, Scenes, draw_scene, fit_scenes, voice
from fitting.material import Excerpt, Workshop
from fitting.mixing import SPOKEN, Source, hiss, levelled
from fitting.network import Design

SCENES = 4
MEANT = {"music": 0.22, "electronic": 0.08, "percussion": 0.08, "events": 0.1}
NOISES = {"noise": 0.17, "weather": 0.06, "machine": 0.14, "crowd": 0.05, "hiss": 0.04, "events in noise": 0.06}
"""What lies under the voice, with its share of the scenes."""


def is_steady(excerpt: Excerpt) -> bool:
    """Whether its quietest quarter is within 8 dB of its mean power."""
    source = Source(excerpt)
    cells = np.array_split(source.samples, max(1, 20 * len(source.samples) // source.rate))
    powers = [cell.var() for cell in cells]
    return bool(np.quantile(powers, 0.25) > 0.16 * np.mean(powers))


@dataclass
class Backgrounds:
    """The work for one reader."""

    sounds: Scenes
    graphs: Path
    """The folder with the network's ONNX files."""

    def sound(self, kind: str, reader: Excerpt, length: int, rate: int, random: np.random.Generator) -> Samples:
        if kind == "events in noise":
            noise = self.sounds.sound(str(random.choice(["noise", "hiss"])), reader, length, rate, random)
            events = self.sounds.sound("events", reader, length, rate, random)
            return levelled(noise + events * gain(random.uniform(-12, 3)))
        sound = self.sounds.sound(kind, reader, length, rate, random)
        if random.random() < 0.4:
            under = random.uniform(15, 35) if kind == "events" else random.uniform(4, 25)
            sound += hiss(length, rate, random) * gain(-under)
        return sound

    def __call__(self, workshop: Workshop, reader: Excerpt) -> list[Scene]:
        random = reader.random("background")
        source = Source(reader)
        scenes = []
        for _ in range(SCENES):
            rate, length, kind = draw_scene(source, 3.5, MEANT | NOISES, random)
            under = random.uniform(0, 22 if kind in MEANT else 40 if kind == "hiss" else 26)
            mixture = voice(source, length, rate, random)
            mixture += self.sound(kind, reader, length, rate, random) * gain(-under)
            block = workshop.run(["background", rate, self.graphs], mixture.astype(np.float32).tobytes())
            scenes.append(Scene(reader.maker, kind, under, block))
        return [scene for scene in scenes if len(scene.block) == 1]


def make_scenes(workshop: Workshop, graphs: Path) -> list[Scene]:
    pools = {kind: workshop.excerpts([kind]) for kind in ("music", "electronic", "percussion", "noise", "speech")}
    pools["weather"] = [one for one in workshop.excerpts(["nature"]) if is_steady(one)]
    pools["events"] = [one for one in workshop.excerpts(["nature", "effects"]) if not is_steady(one)]
    return workshop.each(Backgrounds(Scenes(pools), graphs), workshop.excerpts(SPOKEN))


def fit_background(workshop: Workshop) -> None:
    network = workshop.networks / "DeepFilterNet3_onnx.tar.gz"
    with tempfile.TemporaryDirectory() as folder, tarfile.open(network) as archive:
        archive.extractall(folder, filter="data")
        scenes = make_scenes(workshop, Path(folder) / "tmp/export")
    fit_scenes("background", scenes, MEANT, NOISES, Design(hidden=(), penalty=1, steps=1500))
