"""Times the tasks beside their peers, an earlier release and one thread, and the kernels beside their arithmetic."""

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
from common import Samples, output_of, read, table
from recordings import STEMS, Library
from trials import Bench, Paragraphs

RATE = 44_100
LEAST_RUNS, MOST_RUNS, SECONDS_FOR_MORE_RUNS = 3, 15, 2
STREAM_RATES = (4, 10)
THREAD_SECONDS = (120, 5)
# Each kernel, the bare arithmetic that bounds it, and its beta if it has a peer.
KERNELS = [
    ("nmf-beta-0", ["nmf-six-products"], 0),
    ("nmf-beta-1", ["nmf-four-products"], 1),
    ("declip-fast", ["declip-library-ffts", "declip-own-ffts"], None),
    ("declip-balanced", ["declip-library-ffts", "declip-own-ffts"], None),
]

Work = Callable[[], object]


def seconds_of(work: Work) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def least_seconds(*works: Work) -> list[float]:
    """The works take turns, so that a busy spell falls on all of them. Short ones are thrown off more, and run more."""
    runs: list[list[float]] = []
    while len(runs) < LEAST_RUNS or (len(runs) < MOST_RUNS and np.sum(runs) < SECONDS_FOR_MORE_RUNS):
        runs.append([seconds_of(work) for work in works])
    return [min(times) for times in zip(*runs, strict=True)]


@dataclass
class Desk:
    """A folder of inputs, and the commands that run in it."""

    binary: Path
    folder: Path

    def put(self, name: str, samples: Samples, rate: int = RATE) -> str:
        """As 16-bit WAV."""
        soundfile.write(self.folder / f"{name}.wav", np.round(32767 * samples.clip(-1, 1)).astype(np.int16), rate)
        return f"{name}.wav"

    def job(self, command: str, threads: int = 2, binary: Path | None = None) -> Work:
        flags = ["--threads", threads, "--force", "--quiet"]
        return partial(output_of, binary or self.binary, *command.split(), *flags, folder=self.folder)

    def ffmpeg(self, file: str, filters: str) -> Work:
        command = f"ffmpeg -y -i {file} -af {filters} {peers.FLOAT_WAV}"
        return partial(output_of, *command.split(), folder=self.folder)


def music(library: Library, seconds: float) -> Samples:
    """In stereo."""
    return damage.joined([read(library.of("music")[0].file, RATE, seconds)], RATE)


def peer_cases(desk: Desk, library: Library) -> Iterator[tuple[str, list[str], float, str, Work]]:
    """(what the input is, our commands, its seconds, the peer's name, its work)"""
    noise, speech = library.of("noise")[0], damage.talk(library.of("speech"), 48_000, 60)
    file = desk.put("talk", damage.with_all_five(speech, 48_000, noise, library), 48_000)
    theirs = desk.ffmpeg(file, peers.chain(damage.noise_level(speech)))
    command = f"restore {file} --include dehum,denoise"
    yield "Speech at 48 kHz with [all five kinds of damage](#all-five-repairs)", [command], 60, "FFmpeg's chain", theirs

    hiss = damage.under(speech, noise.mono(48_000), 15)
    file = desk.put("noisy", speech + hiss, 48_000)
    yield (
        "That speech with noise",
        [f"denoise {file}"],
        60,
        "FFmpeg `afftdn`",
        desk.ffmpeg(file, peers.afftdn(hiss.std())),
    )

    pieces = [read(piece.file, RATE, 3) for piece in library.of("music", tuned=True)]
    file = desk.put("clipped", damage.clipped_to(damage.joined(pieces, RATE), 10))
    commands = [f"declip {file}", f"declip {file} --quality fast"]
    yield "Four stereo pieces, clipped to 10 dB", commands, 12, "FFmpeg `adeclip`", desk.ffmpeg(file, peers.ADECLIP)

    file = desk.put("clicks", damage.with_clicks(music(library, 30), 300, 0.1, np.random.default_rng(0)))
    theirs = desk.ffmpeg(file, peers.ADECLICK)
    yield "Stereo music, ten clicks a second", [f"declick {file}"], 30, "FFmpeg `adeclick`", theirs

    stems = library.songs()[0].stems(RATE)
    mix, file = stems.sum(0), desk.put("mix", stems.sum(0))
    flags = " ".join(f"--example {name}={desk.put(name, stem)}" for name, stem in zip(STEMS, stems, strict=True))
    theirs = partial(peers.separate_by_examples, mix, stems)
    yield "Four stems, with their examples", [f"separate {file} {flags}"], 10, "scikit-learn", theirs
    yield "Their mix", [f"decompose {file}"], 10, "scikit-learn", partial(peers.decompose, mix, 2880, 8)

    readers = np.array([reader.levelled(16_000, 10) for reader in library.of("speech")[:2]])
    heard = fftconvolve(readers[..., None], library.rooms()[0].responses(16_000)[:2], axes=1).sum(0)
    command, theirs = (
        f"separate {desk.put('room', heard, 16_000)} --sources 2",
        partial(peers.separate_blindly, heard, 4096),
    )
    yield "Two readers in a room, at 16 kHz", [command], 10, "pyroomacoustics' ILRMA", theirs


def beside_peers(desk: Desk, library: Library) -> str:
    rows = []
    for material, commands, length, peer, work in peer_cases(desk, library):
        first = seconds_of(work)
        theirs = first if first > SECONDS_FOR_MORE_RUNS else least_seconds(work)[0]
        for command, ours in zip(commands, least_seconds(*map(desk.job, commands)), strict=True):
            task = " ".join(word for word in command.split() if not word.endswith(".wav") and word != "--example")
            times = [f"{ours:.2f}", f"{length / ours:.0f}", peer, f"{theirs:.2f}", f"{theirs / ours:.1f}"]
            rows.append([f"`{task}`", f"{material}, {length} s", *times])
    return table(["Task", "Input", "s", "Times real time", "Peer", "Its s", "Times its speed"], rows)


def beside_release(desk: Desk, library: Library, before: Path | None) -> str:
    piece, stems = music(library, 30), library.songs()[0].stems(RATE)[:3]
    # Whole steps of 16 bits, so that the stems' files add up to the mix's.
    stems = np.round(32767 * stems) / 32767
    for kbps in STREAM_RATES:
        desk.job(f"encode {' '.join(map(desk.put, STEMS, stems))} --kbps-per-source {kbps} -o {kbps}.wms")()
    gaps = damage.with_dropouts(piece[:, 0], 30, 30 * RATE // 1000, np.random.default_rng(0))
    clean = {
        "Clean stereo music, 30 s": desk.put("music", piece),
        "Clean speech at 16 kHz, 60 s": desk.put("talk", damage.talk(library.of("speech"), 16_000, 60), 16_000),
        "Its first half at 48 kHz": desk.put("speech", damage.talk(library.of("speech"), 48_000, 30), 48_000),
    }
    mix = desk.put("mix", stems.sum(0))
    cases = [
        ("inpaint", "Music with a gap of 30 ms in every second, 30 s", desk.put("gaps", gaps)),
        *(("decode", f"Three stems at {kbps} kbit/s, 10 s", f"{mix} --stream {kbps}.wms") for kbps in STREAM_RATES),
        *((task, *case) for task in ("restore", "analyze") for case in clean.items()),
    ]
    rows, builds = [], [desk.binary, *filter(None, [before])]
    for task, material, arguments in cases:
        now, *earlier = least_seconds(*(desk.job(f"{task} {arguments}", binary=build) for build in builds))
        compared = [cell for then in earlier for cell in (f"{then:.3f}", f"{then / now:.2f}")]
        rows.append([f"`{task}`", material, f"{now:.3f}", *compared])
    return table(["Task", "Input", "s", *(["Earlier build, s", "Times its speed"] if before else [])], rows)


def threads(desk: Desk, library: Library) -> str:
    rows: dict[str, list[str]] = {}
    for seconds in THREAD_SECONDS:
        clean, noise, random = music(library, seconds)[:, 0], library.of("noise")[0], np.random.default_rng(0)
        inputs = {
            "declip": damage.clipped_to(clean, 10),
            "inpaint": damage.with_dropouts(clean, seconds, 30 * RATE // 1000, random),
            "declick": damage.with_clicks(clean, 10 * seconds, 0.1, random),
            "dehum": clean + damage.under(clean, damage.hum_loop(library, RATE), 15),
            "denoise": clean + damage.under(clean, random.standard_normal(len(clean)), 15),
            "restore --include dehum,denoise": damage.with_all_five(clean, RATE, noise, library),
        }
        for task, damaged in inputs.items():
            command = f"{task} {desk.put('damaged', damaged)}"
            one, two = least_seconds(desk.job(command, threads=1), desk.job(command, threads=2))
            rows.setdefault(task, [f"`{task}`"]).extend([f"{one:.3f}", f"{two:.3f}", f"{one / two:.2f}"])
    columns = [
        f"{length} s: {what}" for length in THREAD_SECONDS for what in ("1 thread, s", "2 threads, s", "speed-up")
    ]
    return table(["Task", *columns], rows.values())


def peer_iteration(beta: float) -> float:
    """The seconds of one iteration of scikit-learn on the problem of the NMF kernels, without its start and end."""
    data = np.random.default_rng(0).uniform(0.01, 1.01, (4000, 2049))
    few, many = least_seconds(*(partial(peers.nmf, data, 32, beta, iterations) for iterations in (2, 12)))
    return (many - few) / 10


def kernels(binary: Path) -> str:
    def seconds(threads: int, names: set[str]) -> dict[str, float]:
        lines = output_of(binary, "bench", "--threads", threads, "kernels", "--json", *sorted(names)).splitlines()
        return {line["name"]: line["seconds"] for line in map(json.loads, lines)}

    own = {name for name, *_ in KERNELS}
    one, two, rows = seconds(1, own.union(*(bare for _, bare, _ in KERNELS))), seconds(2, own), []
    for name, bare, beta in KERNELS:
        ratios = ", ".join(f"{one[name] / one[limit]:.2f}" for limit in bare)
        peer = "" if beta is None else f"{peer_iteration(beta) / two[name]:.1f}"
        rows.append([f"`{name}`", f"{1e3 * one[name]:.2f}", ratios, f"{1e3 * two[name]:.2f}", peer])
    columns = ["1 thread, ms", "Times its bare arithmetic", "2 threads, ms", "Times scikit-learn's speed"]
    return table(["Iteration", *columns], rows)


def section(bench: Bench) -> Paragraphs:
    yield (
        "A time is that of a whole process on two threads, from 16-bit files to files, and the least of three runs or "
        "more. Audio is mono at 44.1 kHz unless the table says otherwise. A peer that takes over "
        f"{SECONDS_FOR_MORE_RUNS} s runs once, and one in Python is timed for its call alone. The peers run simpler "
        "methods, on as many cores as they take."
    )
    with tempfile.TemporaryDirectory() as folder:
        desk = Desk(bench.binary, Path(folder))
        yield beside_peers(desk, bench.library)
        yield "**Tasks without a peer,** and with `--before BINARY` beside an earlier build."
        yield beside_release(desk, bench.library, bench.before)
        yield "**Two threads against one,** on music that has the damage in question throughout."
        yield threads(desk, bench.library)
    yield (
        "**Kernels,** by `wavemend bench kernels`. An NMF iteration updates both factors of 2049 bins × 4000 frames at "
        "rank 32, and its bare arithmetic is its matrix products. A declipping iteration covers 6 s, and its bare "
        "arithmetic is an FFT and its inverse for each frame: first by RustFFT, then by the declipper's own."
    )
    yield kernels(bench.binary)
