"""Separation of real stems and voices: by examples, by marks, in rooms, and from each other's microphones."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import fftconvolve, resample_poly

import peers
from common import Config, Samples, mean_snr, snr
from recordings import STEMS, Library, Recording, Room, Song
from trials import Bench, Paragraphs, Scores, Trial, gain_scores

RATE = 16_000


def named(family: str, members: Samples) -> dict[str, Samples]:
    return {f"{family}.{index + 1}": member for index, member in enumerate(members)}


def examples(trial: Trial, song: Song) -> Scores:
    rate = 44_100
    taught, sources = np.array_split(song.stems(rate), 2, axis=1)
    mixture = sources.sum(0)
    yield "The mixture itself", "dB", mean_snr(sources, np.array([mixture] * len(STEMS)))
    yield "scikit-learn", "dB", mean_snr(sources, peers.separate_by_examples(mixture, taught))
    for method in ("auto", "nmf"):
        trial.wavemend.run("separate", {"audio": mixture} | named("example", taught), rate, {"method": method})
        yield f"`{method}`", "dB", mean_snr(sources, trial.wavemend.audio(*named("source", sources)))


def lopsided(trial: Trial, song: Song) -> Scores:
    stems = song.stems(RATE)
    voice = stems[STEMS.index("vocals")]
    pair = np.array([voice, stems.sum(0) - voice])
    for name, both in (("voice", pair), ("band", pair[::-1])):
        (faint_example, loud_example), (faint, loud) = np.array_split(both, 2, axis=1)
        mixture = loud + 0.1 * faint * loud.std() / faint.std()
        for column, more in (("Both examples", {"example.loud": loud_example}), ("The faint one's alone", {})):
            trial.wavemend.run("separate", {"audio": mixture, "example.faint": faint_example} | more, RATE, {})
            gain = snr(loud, mixture - trial.wavemend.audio("source.faint")[0]) - snr(loud, mixture)
            yield f"A faint {name}", column, gain


@dataclass
class Turns:
    """Three stems of 10 s, each alone for 1.5 s and then all together, with a peak of 1."""

    sounding: Samples
    sources: Samples
    activity: Config

    @staticmethod
    def of(stems: Samples) -> "Turns":
        turns = np.arange(stems.shape[1]) // (1.5 * RATE)
        sounding = np.array([(turns == turn) | (turns >= 3) for turn in range(3)], dtype=float)
        sources = stems[:3] * sounding
        spans = [[{"start": 1.5 * turn, "end": 1.5 * (turn + 1)}, {"start": 4.5, "end": 10}] for turn in range(3)]
        return Turns(sounding, sources / np.abs(sources.sum(0)).max(), {"activity": dict(zip("123", spans))})

    def score(self, found: Samples) -> float:
        """Where all play together."""
        together = self.sounding.all(0)
        return mean_snr(self.sources[:, together], found[:, together])


def marks(trial: Trial, song: Song) -> Scores:
    turns = Turns.of(song.stems(RATE))
    mixture = turns.sources.sum(0)
    for column, audio in (("Unclipped", mixture), ("Clipped", mixture.clip(-0.2, 0.2))):
        yield "scikit-learn", column, turns.score(peers.separate_by_marks(audio, turns.sounding))
        for declip in (False, True) if column == "Clipped" else (False,):
            trial.wavemend.run("separate", {"audio": audio}, RATE, turns.activity | {"declip": declip})
            row = "`auto` with `declip`" if declip else "`auto`"
            yield row, column, turns.score(trial.wavemend.audio(*named("source", turns.sources)))


def guided_section(bench: Bench) -> Paragraphs:
    songs = bench.library.songs()
    yield (
        "**By examples.** Bass, drums, vocals and the rest of each song at 44.1 kHz: the first 5 s of a stem are its "
        "example, and the next 5 s are mixed. scikit-learn runs KL-NMF with 20 components a source. The stems' mean dB."
    )
    yield bench.means(examples, songs)
    yield (
        "**By marks.** Bass, drums and vocals at 16 kHz play alone for 1.5 s each, and then together for 5.5 s, which "
        "are scored in dB. Clipping is at a fifth of the peak. scikit-learn gets the marks as zeros in its activations."
    )
    yield bench.means(marks, songs)
    yield "**Lopsided.** The voice or its band is 20 dB under the other, at 16 kHz. The louder one's gain in dB."
    yield bench.means(lopsided, songs)


@dataclass
class Scene:
    """Three sources in a room."""

    kind: str
    sources: list[Recording]
    room: Room

    @property
    def tuned(self) -> bool:
        return self.room.tuned

    def dry(self, seconds: float) -> Samples:
        return np.array([source.levelled(RATE, seconds) for source in self.sources])


def scenes(library: Library) -> list[Scene]:
    songs = {song.tuned: song for song in library.songs()}
    return [
        Scene(kind, sources[:3], room)
        for room in library.rooms()
        for kind, sources in (("Speech", library.of("speech", room.tuned)), ("Music", songs[room.tuned].parts))
    ]


def known_filters(trial: Trial, scene: Scene) -> Scores:
    exact = scene.room.responses(RATE)
    images = fftconvolve(scene.dry(6)[..., None], exact, axes=1)
    late = exact.copy()
    turn = np.exp(-2.5j * np.pi * np.linspace(0, 1, exact.shape[1] + 1))
    late[..., 1] = np.fft.irfft(np.fft.rfft(exact[..., 1], 2 * exact.shape[1]) * turn)[:, : exact.shape[1]]
    cases = {
        "Exact": exact,
        "One microphone 2.5 samples late": late,
        "One 3 dB louder": exact * [1, 1.41],
        "Swapped": exact[..., ::-1],
        "3 °C colder": resample_poly(exact, 201, 200, axis=1),
        "Noise 25 dB down": exact + trial.random.normal(0, exact.std() * 10 ** (-25 / 20), exact.shape),
    }
    for column, responses in cases.items():
        trial.wavemend.run("separate", {"audio": images.sum(0)} | named("filter", responses), RATE, {})
        yield scene.kind, column, mean_snr(images, trial.wavemend.audio(*named("source", images)))


def cut(trial: Trial, scene: Scene) -> Scores:
    filters = scene.room.responses(RATE)[:2]
    images = fftconvolve(scene.dry(7)[:2, :, None], filters, axes=1)[:, RATE : 6 * RATE]
    for method in ("convolutive", "auto"):
        trial.wavemend.run("separate", {"audio": images.sum(0)} | named("filter", filters), RATE, {"method": method})
        yield f"`{method}`", "dB", mean_snr(images, trial.wavemend.audio(*named("source", images)))


def blind(trial: Trial, scene: Scene) -> Scores:
    images = fftconvolve(scene.dry(10)[1:, :, None], scene.room.responses(RATE)[:2], axes=1)

    def score(found: Samples) -> float:
        return max(mean_snr(images[..., 0], found), mean_snr(images[..., 0], found[::-1]))

    yield "pyroomacoustics' ILRMA", scene.kind, score(peers.separate_blindly(images.sum(0), 4096))
    for method in ("ilrma", "auto"):
        trial.wavemend.run("separate", {"audio": images.sum(0)}, RATE, {"sources": 2, "method": method})
        yield f"`{method}`", scene.kind, score(trial.wavemend.audio(*named("source", images))[..., 0])


def rooms_section(bench: Bench) -> Paragraphs:
    yield (
        "Sources at 16 kHz are convolved with 0.6 s of the measured responses of two microphones, in a music room "
        "(tuned) or a lounge (untuned). The score is the mean dB of the sources as the microphones heard them."
    )
    yield "**Known filters.** 6 s of three readers, or of bass, drums and vocals, given filters that are exact or off."
    yield bench.means(known_filters, scenes(bench.library))
    yield "**Cut from the middle.** Two readers and exact filters, in 5 s that begin and end in mid-speech."
    yield bench.means(cut, [scene for scene in scenes(bench.library) if scene.kind == "Speech"])
    yield "**Blind.** 10 s of two readers, or of drums and vocals, scored at the first microphone."
    yield bench.means(blind, scenes(bench.library))


def bleed(trial: Trial, scene: Scene) -> Scores:
    time = np.arange(10 * RATE) / RATE
    talking = [(time < 4) | (time > 7), (time > 3.5) & (time < 8.5)]
    voices = scene.dry(10)[:2] * fftconvolve(talking, np.ones((1, 400)) / 400, "same", axes=1)
    heard = fftconvolve(voices[::-1], scene.room.responses(RATE)[0].T, axes=1)[:, : len(time)]
    heard *= voices[::-1].std(1, keepdims=True) / heard.std(1, keepdims=True) * 10 ** (-12 / 20)
    wanted = voices + trial.random.normal(0, 0.05 * 10 ** (-45 / 20), voices.shape)
    swaying = np.array([np.interp(time + 2e-4 * np.sin(1.3 * time), time, track) for track in heard])
    still = np.array([wanted, wanted + heard])
    late, slow = still.copy(), still.copy()
    late[:, 1] = 0.1 * np.roll(still[:, 1], int(0.04 * RATE), axis=1)
    slow[:, 1] = resample_poly(still[:, 1], 20_001, 20_000, axis=1)[:, : len(time)]
    cases = {
        "Still": still,
        "One clock 50 ppm off": slow,
        "One track 40 ms late and 20 dB down": late,
        "Bleed only 6 dB down": np.array([wanted, wanted + 2 * heard]),
        "Swaying by 7 cm": np.array([wanted, wanted + swaying]),
    }
    for column, (clean, tracks) in cases.items():
        found = {}
        for quality in ("fast", "balanced"):
            trial.wavemend.run("debleed", named("microphone", tracks), RATE, {"quality": quality})
            found[f"`{quality}`"] = trial.wavemend.audio(*named("restored", tracks))
        for talker, track in enumerate(tracks):
            estimates = {name: both[talker] for name, both in found.items()}
            yield from gain_scores(column, clean[talker], track, estimates, RATE, speech=True)


def bleed_section(bench: Bench) -> Paragraphs:
    yield (
        "Two readers take turns and overlap for 10 s at 16 kHz. Each is heard 12 dB down in the other's track, through "
        "one of the rooms above, with white noise 45 dB down. The first column is the best "
        "case: a room that never changes."
    )
    yield bench.means(bleed, [scene for scene in scenes(bench.library) if scene.kind == "Speech"])
