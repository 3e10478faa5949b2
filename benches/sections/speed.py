"""Times the tasks beside their peers, an earlier build and one thread, and the kernels beside their arithmetic."""

import json
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import fftconvolve

import damage
import peers
from common import Samples, output_of, table, to_16_bits
from recordings import STEMS, Library
from sections.clicks import CRACKLE_DB
from sections.episodes import Conversation
from trials import Bench, Paragraphs

RATE = 44_100
SPEECH_RATE = 48_000
MOST_RUNS = 5
ENOUGH_SECONDS = 4
RESTORE_ALL = "restore --include dehum,denoise"

Work = Callable[[], object]


def least_seconds(*works: Work) -> list[float]:
    """The works take turns, so that a busy spell falls on all of them. Each stops once it has had enough time."""
    times: list[list[float]] = [[] for _ in works]
    for _ in range(MOST_RUNS):
        for work, taken in zip(works, times, strict=True):
            if sum(taken) < ENOUGH_SECONDS:
                began = time.perf_counter()
                work()
                taken.append(time.perf_counter() - began)
    return [min(taken) for taken in times]


@dataclass
class Workspace:
    """A folder of inputs, and the commands that run in it."""

    binary: Path
    folder: Path

    def put(self, name: str, samples: Samples, rate: int = RATE) -> str:
        soundfile.write(self.folder / f"{name}.wav", to_16_bits(samples), rate)
        return f"{name}.wav"

    def job(self, command: str, *more: object, threads: int = 2) -> Work:
        flags = ["--threads", threads, "--force", "--quiet"]
        return partial(output_of, self.binary, *command.split(), *more, *flags, folder=self.folder)

    def ffmpeg(self, file: str, filters: str) -> Work:
        command = f"ffmpeg -y -i {file} -af {filters} {peers.FLOAT_WAV}"
        return partial(output_of, *command.split(), folder=self.folder)


@dataclass
class Race:
    """Our jobs by their rows, on one input, and what they are timed beside."""

    material: str
    seconds: int
    ours: dict[str, Work]
    peer_name: str = ""
    peer: Work | None = None

    def rows(self) -> Iterator[list[str]]:
        times = least_seconds(*self.ours.values(), *([self.peer] if self.peer else []))
        for row, ours in zip(self.ours, times):
            compared = [self.peer_name, f"{times[-1] / ours:.1f}"] if self.peer else ["", ""]
            yield [row, f"{self.material}, {self.seconds} s", f"{self.seconds / ours:.0f}", *compared]


def with_all_five(library: Library, speech: Samples) -> Samples:
    return damage.with_all_five(speech, SPEECH_RATE, library.of("noise")[0], library.of("hum")[0])


def with_noise(library: Library, speech: Samples) -> Samples:
    return speech + damage.under(speech, library.of("noise")[0].mono(SPEECH_RATE), 15)


def with_crackle(library: Library, music: Samples) -> Samples:
    grooves = [damage.crackle(groove, RATE, damage.SHELLAC_SPEED)[: 10 * RATE] for groove in library.of("groove")]
    return np.asarray((music.T + damage.under(music, damage.joined(grooves, RATE), CRACKLE_DB)).T)


def speech_races(space: Workspace, bench: Bench) -> Iterator[Race]:
    speech = damage.talk(bench.library, SPEECH_RATE, 60)
    file = space.put("damaged", with_all_five(bench.library, speech), SPEECH_RATE)
    ours = {"`restore`, five kinds of damage": space.job(RESTORE_ALL, file)}
    yield Race("Speech", 60, ours, "FFmpeg's chain", space.ffmpeg(file, peers.chain(damage.noise_level(speech))))

    noisy = with_noise(bench.library, speech)
    file = space.put("noisy", noisy, SPEECH_RATE)
    ours = {"`denoise`": space.job("denoise", file)}
    yield Race("Speech", 60, ours, "FFmpeg `afftdn`", space.ffmpeg(file, peers.afftdn((noisy - speech).std())))
    yield Race("Speech", 60, {"`denoise` with the network": space.job("denoise", file, "--networks", bench.networks)})

    response = bench.library.responses(SPEECH_RATE)[0]
    talk = Conversation.of(bench.library.of("speech")[:2], response, SPEECH_RATE, np.random.default_rng(0))
    host, guest = talk.own + talk.bleed
    files = [space.put("host", host, SPEECH_RATE), space.put("guest", talk.on_guests_recorder(guest), SPEECH_RATE)]
    yield Race("Two tracks", len(host) // SPEECH_RATE, {"`mix`": space.job("mix", *files)})


def music_races(space: Workspace, bench: Bench) -> Iterator[Race]:
    music = damage.medley(bench.library, RATE, 120)
    file = space.put("crackle", with_crackle(bench.library, music))
    theirs = space.ffmpeg(file, f"{peers.ADECLIP},{peers.ADECLICK}")
    yield Race(
        "Stereo music", 120, {"`restore`, crackle": space.job("restore", file)}, "FFmpeg `adeclip,adeclick`", theirs
    )

    file = space.put("clean", music)
    earlier = Workspace(bench.before, space.folder).job("restore", file) if bench.before else None
    yield Race("Stereo music", 120, {"`restore`, clean music": space.job("restore", file)}, bench.before_name, earlier)

    pieces = [piece.channels(RATE, 2) for piece in bench.library.of("music")[:4]]
    file = space.put("clipped", damage.clipped_to(damage.joined(pieces, RATE), 10))
    ours = {"`declip`": space.job("declip", file), "`declip` at `fast`": space.job("declip --quality fast", file)}
    yield Race("Stereo music", 8, ours, "FFmpeg `adeclip`", space.ffmpeg(file, peers.ADECLIP))

    file = space.put("song", music[: 30 * RATE])
    yield Race("Stereo music", 30, {"`separate`, the voice": space.job("separate --split voice", file)})

    stems = bench.library.songs()[0].stems(RATE)
    examples = [f"--example={name}={space.put(name, stem)}" for name, stem in zip(STEMS, stems, strict=True)]
    ours = {"`separate`, by examples": space.job("separate", space.put("band", stems.sum(0)), *examples)}
    yield Race("Four stems", 10, ours, "scikit-learn", partial(peers.separate_by_examples, stems.sum(0), stems))


def damaged_files(space: Workspace, library: Library, seconds: int) -> dict[str, str]:
    """For each repair, a mono file that needs it throughout."""
    random = np.random.default_rng(0)
    music = damage.medley(library, RATE, seconds)[:, 0]
    speech = damage.talk(library, SPEECH_RATE, seconds)
    hum = damage.hum_loop(library.of("hum")[0], RATE)
    in_a_room = fftconvolve(speech, library.responses(SPEECH_RATE)[-1][:, 0])[: len(speech)]
    return {
        "declip": space.put("clipped", damage.clipped_to(music, 15)),
        "inpaint": space.put("gaps", damage.with_dropouts(music, seconds, 30 * RATE // 1000, random)),
        "declick": space.put("crackle", with_crackle(library, music)),
        "dehum": space.put("hum", music + damage.under(music, hum, 15)),
        "denoise": space.put("noisy", with_noise(library, speech), SPEECH_RATE),
        "dereverb": space.put("room", damage.under(speech, in_a_room, 0), SPEECH_RATE),
        RESTORE_ALL: space.put("damaged", with_all_five(library, speech), SPEECH_RATE),
    }


def threads(space: Workspace, library: Library) -> str:
    rows = []
    for task, file in damaged_files(space, library, 120).items():
        one, two = least_seconds(space.job(task, file, threads=1), space.job(task, file, threads=2))
        rows.append([f"`{task}`", f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}"])
    return table(["", "One thread, s", "Two threads, s", "Speed-up"], rows)


def fft_ratio(binary: Path) -> float:
    """How many times quicker the declipper's own FFTs are than RustFFT's."""
    printed = output_of(binary, "bench", "--threads", 1, "kernels", "--json", "declip-library-ffts", "declip-own-ffts")
    seconds = {kernel["name"]: kernel["seconds"] for kernel in map(json.loads, printed.splitlines())}
    return float(seconds["declip-library-ffts"] / seconds["declip-own-ffts"])


def section(bench: Bench) -> Paragraphs:
    yield (
        "Whole processes on two threads, from 16-bit files at 44.1 or 48 kHz to files. Each is repeated for "
        f"{ENOUGH_SECONDS} s or {MOST_RUNS} runs, and its quickest counts. The peers use as many cores as they can, and "
        "scikit-learn is timed for its call alone. The crackle is that [at 78 rpm](#clicks)."
    )
    with tempfile.TemporaryDirectory() as folder:
        space = Workspace(bench.binary, Path(folder))
        races = [*speech_races(space, bench), *music_races(space, bench)]
        columns = ["", "Input", "Times real time", "Beside", "Times its speed"]
        yield table(columns, [row for race in races for row in race.rows()])
        yield "**Two threads against one,** on two minutes of mono that need the repair throughout."
        yield threads(space, bench.library)
    yield (
        f"By `wavemend bench kernels`, the declipper's own FFTs run at {fft_ratio(bench.binary):.1f} times the speed of "
        "RustFFT's. The next section has the error of the time left, and what many cores could gain."
    )
