"""Sources in a measured room, separated with and without its filters."""

from dataclasses import dataclass

import h5py
import numpy as np
from scipy.signal import fftconvolve, resample_poly

import peers
from common import Samples, gain, mean_snr, named
from recordings import Library, Recording, unit_energy
from trials import Bench, Paragraphs, Scores, Trial

RATE = 16_000


def office(library: Library, rate: int, degrees: list[int]) -> Samples:
    """Its responses as directions × taps × two ears, of unit energy in a channel. Straight ahead is 0 degrees."""
    with h5py.File(library.of("room")[0].file) as file:
        azimuths = list(np.round(file["SourcePosition"][:, 0]) % 360)
        taps = np.array([file["Data.IR"][azimuths.index(direction % 360)].T for direction in degrees])
        return unit_energy(resample_poly(taps, rate, int(file["Data.SamplingRate"][0]), axis=1))


@dataclass
class Scene:
    """Three sources, and the directions from which they sound."""

    kind: str
    sources: list[Recording]
    degrees: list[int]

    def dry(self, seconds: float) -> Samples:
        return np.array([source.levelled(RATE, seconds) for source in self.sources])


def scenes(library: Library) -> list[Scene]:
    readers = library.of("speech")
    first_song, second_song = library.songs()
    wide = [-45, 0, 45]
    narrow = [10, -20, 30]
    return [
        Scene("Speech", readers[:3], wide),
        Scene("Speech", readers[3:6], narrow),
        Scene("Music", first_song.parts[:3], wide),
        Scene("Music", second_song.parts[:3], narrow),
    ]


def known_filters(trial: Trial, scene: Scene) -> Scores:
    def score(images: Samples, filters: Samples) -> float:
        trial.wavemend.run("separate", {"audio": images.sum(0)} | named("filter", filters), RATE, {})
        return mean_snr(images, trial.wavemend.audio(*named("source", images)))

    exact = office(trial.library, RATE, scene.degrees)
    images = fftconvolve(scene.dry(6)[..., None], exact, axes=1)
    cases = {
        "Exact": exact,
        "One microphone 3 dB louder": exact * [1, gain(3)],
        "3 °C colder": resample_poly(exact, 201, 200, axis=1),
        "Noise 25 dB down": exact + trial.random.normal(0, exact.std() * gain(-25), exact.shape),
    }
    for column, filters in cases.items():
        yield scene.kind, column, score(images, filters)
    yield scene.kind, "Exact, cut from the middle", score(images[:, RATE : 5 * RATE], exact)


def blind(trial: Trial, scene: Scene) -> Scores:
    def score(found: Samples) -> float:
        """The sources may come in either order."""
        return max(mean_snr(images[..., 0], found), mean_snr(images[..., 0], found[::-1]))

    images = fftconvolve(scene.dry(10)[1:, :, None], office(trial.library, RATE, scene.degrees[1:]), axes=1)
    yield "pyroomacoustics' ILRMA", scene.kind, score(peers.separate_blindly(images.sum(0), 4096))
    for method in ("ilrma", "auto"):
        trial.wavemend.run("separate", {"audio": images.sum(0)}, RATE, {"sources": 2, "method": method})
        yield f"`{method}`", scene.kind, score(trial.wavemend.audio(*named("source", images))[..., 0])


def section(bench: Bench) -> Paragraphs:
    yield (
        "Readers or stems at 16 kHz, as a dummy head hears them in one measured office, in dB. Each figure is for only "
        "two scenes. **Known filters:** three sources, with filters that are exact or off."
    )
    yield bench.means(known_filters, scenes(bench.library))
    yield "**Blind:** two sources, for 10 s."
    yield bench.means(blind, scenes(bench.library))
