"""Times the kernels and every task beside their peers and this machine's limits.

Each time is the least of several runs. A task's time is that of a whole process, from its files to its files.
A peer's is that of its call alone.
"""

import json
import os
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import fftconvolve

import peers
import sounds
from common import Samples, parser, print_heading, print_row
from sounds import RATE

SECONDS = 30
RUNS = 3
SECONDS_PER_CASE = 15
# Each kernel, the bare arithmetic that bounds it, and its beta if it has a peer.
KERNELS = [
    ("nmf-beta-0", ["nmf-six-products"], 0),
    ("nmf-beta-0.5", ["nmf-six-products"], 0.5),
    ("nmf-beta-1", ["nmf-four-products"], 1),
    ("declip-fast", ["declip-library-ffts", "declip-own-ffts"], None),
    ("declip-balanced", ["declip-library-ffts", "declip-own-ffts"], None),
]


@dataclass
class Case:
    task: str
    inputs: dict[str, str]
    config: dict[str, Any] = field(default_factory=dict)
    peer: tuple[str, Callable[[dict[str, Samples]], object]] | None = None
    """Its name, and how it works on the inputs."""


def named(family: str, pattern: str, stems: tuple[str, ...] = sounds.STEMS) -> dict[str, str]:
    return {f"{family}.{stem}": pattern.format(stem) for stem in stems}


ADECLIP = ("FFmpeg `adeclip`", lambda audio: peers.ffmpeg(audio["clipped"], RATE, "adeclip"))
CASES = {
    "declip-fast": Case("declip", {"audio": "clipped.wav"}, {"quality": "fast"}, ADECLIP),
    "declip": Case("declip", {"audio": "clipped.wav"}, peer=ADECLIP),
    "declick": Case(
        "declick",
        {"audio": "clicks.wav"},
        peer=("FFmpeg `adeclick`", lambda audio: peers.ffmpeg(audio["clicks"], RATE, "adeclick")),
    ),
    "inpaint": Case("inpaint", {"audio": "dropouts.wav"}),
    "analyze": Case("analyze", {"audio": "damaged.wav"}),
    "restore": Case("restore", {"audio": "damaged.wav"}),
    "learn": Case(
        "learn", {"audio": "lead.wav"}, peer=("scikit-learn", lambda audio: peers.learn(audio["lead"], 5760))
    ),
    "separate-examples": Case(
        "separate",
        {"audio": "mix.wav"} | named("example", "{}-example.wav"),
        peer=(
            "scikit-learn",
            lambda audio: peers.separate_by_examples(
                audio["mix"], np.array([audio[f"{stem}-example"] for stem in sounds.STEMS])
            ),
        ),
    ),
    "separate-filters": Case("separate", {"audio": "room.wav"} | named("filter", "{}-room.wav", ("lead", "drums"))),
    "separate-blind": Case(
        "separate",
        {"audio": "room.wav"},
        {"sources": 2},
        ("pyroomacoustics ILRMA", lambda audio: peers.separate_blindly(audio["room"], 8192)),
    ),
    "decompose": Case(
        "decompose", {"audio": "mix.wav"}, peer=("scikit-learn", lambda audio: peers.decompose(audio["mix"], 2880, 8))
    ),
    "encode": Case("encode", named("source", "{}.wav")),
    "decode": Case("decode", {"audio": "mix.wav", "stream": "song.wms"}),
}


def write_inputs(binary: Path, folder: Path) -> dict[str, Samples]:
    # Whole steps of 16 bits, so that the stems' files add up to the mixture's.
    stems = {name: np.round(32767 * stem) / 32767 for name, stem in sounds.band(SECONDS).items()}
    mix, rooms = np.sum(list(stems.values()), axis=0), {"lead": sounds.room(1), "drums": sounds.room(2)}
    files = stems | {
        "mix": mix,
        "clipped": sounds.clipped(mix),
        "clicks": sounds.with_clicks(mix),
        "dropouts": sounds.with_dropouts(mix),
        "damaged": sounds.with_dropouts(sounds.clipped(sounds.with_clicks(mix))),
        "room": np.sum([fftconvolve(stems[name][:, None], taps, axes=0) for name, taps in rooms.items()], axis=0),
    }
    files |= {f"{name}-example": stem for name, stem in sounds.band(10, seed=1).items()}
    files |= {f"{name}-room": taps for name, taps in rooms.items()}
    for name, samples in files.items():
        sounds.write(folder / f"{name}.wav", samples)
    encode = f"encode {' '.join(f'{stem}.wav' for stem in stems)} -o song.wms --quiet"
    subprocess.run([binary, *encode.split()], check=True, cwd=folder, stdout=subprocess.DEVNULL)
    return files


def bench(binary: Path, threads: int, *arguments: str, folder: Path | None = None) -> list[dict[str, Any]]:
    command = [str(binary), "bench", "--threads", str(threads), *arguments]
    lines = subprocess.run(command, check=True, cwd=folder, stdout=subprocess.PIPE).stdout.splitlines()
    return [json.loads(line) for line in lines]


def least_seconds(works: list[Callable[[], object]], runs: int) -> list[float]:
    """The works take turns, so that a busy spell falls on all of them."""

    def seconds(work: Callable[[], object]) -> float:
        began = time.perf_counter()
        work()
        return time.perf_counter() - began

    return [min(times) for times in zip(*([seconds(work) for work in works] for _ in range(runs)), strict=True)]


def peer_iteration(beta: float) -> float:
    """The seconds of one iteration of scikit-learn on the problem of the NMF kernels, without its start and end."""
    data = np.random.default_rng(0).uniform(0.01, 1.01, (4000, 2049))
    few, many = least_seconds([partial(peers.nmf, data, 32, beta, iterations) for iterations in (2, 22)], 2)
    return (many - few) / 20


def time_kernels(binary: Path, native: Path | None) -> None:
    builds = [(binary, 1), (binary, 2), *([(native, 1)] if native else [])]
    rounds = [[bench(*build, "kernels", "--json") for build in builds] for _ in range(RUNS)]
    one, two, *tuned = (
        {lines[0]["name"]: min(line["seconds"] for line in lines) for lines in zip(*runs, strict=True)}
        for runs in zip(*rounds, strict=True)
    )
    columns = ["1 thread, ms", "Times its bare arithmetic", "2 threads, ms", "Times scikit-learn's speed"]
    print_heading("Iteration", *columns, *["Native build's speed" for _ in tuned])
    for name, bare, beta in KERNELS:
        ratios = ", ".join(f"{one[name] / one[limit]:.2f}" for limit in bare)
        peer = "" if beta is None else f"{peer_iteration(beta) / two[name]:.1f}"
        cells = [f"{1e3 * one[name]:.2f}", ratios, f"{1e3 * two[name]:.2f}", peer]
        print_row(f"`{name}`", *cells, *(f"{one[name] / build[name]:.2f}" for build in tuned))
    products, ffts = (one[name] / two[name] for name in ("nmf-six-products", "declip-own-ffts"))
    print(f"\nA second thread speeds bare products up {products:.2f} times, and bare FFTs {ffts:.2f} times.")


def time_tasks(binary: Path, native: Path | None, names: list[str], folder: Path) -> None:
    audio = write_inputs(binary, folder)
    peaks = [bench(binary, 1, "kernels", "--json", "peak-product", "peak-fft") for _ in range(RUNS)]
    product_pace, transform_pace = np.max([[peak["operations"] / peak["seconds"] for peak in run] for run in peaks], 0)
    print(f"\nOne core's peak: {product_pace / 1e9:.0f} GFLOP/s in products, {transform_pace / 1e9:.0f} in FFTs.")
    columns = ["1 thread, s", "Limit, s", "2 threads, s", "Speed-up", "Times real time", "Times its peer's speed"]
    print_heading("Task", *columns, *["Native build's speed"] * bool(native))
    for name in names:
        case = CASES[name]
        job = ["job", case.task, *map("=".join, case.inputs.items()), "--config", json.dumps(case.config)]
        tally = bench(binary, 2, *job, folder=folder)[0]
        # A short job is thrown off more by other work, and costs little to repeat.
        runs = int(np.clip(SECONDS_PER_CASE / tally["seconds"], 3, 25))
        limit = tally["products"] / product_pace + tally["transforms"] / transform_pace
        builds = [(binary, 1), (binary, 2), *([(native, 1)] if native else [])]
        one, two, *tuned = least_seconds([partial(bench, *build, *job, folder=folder) for build in builds], runs)
        peer = f"{least_seconds([partial(case.peer[1], audio)], 1)[0] / two:.1f}: {case.peer[0]}" if case.peer else ""
        cells = [f"{one:.3f}", f"{limit:.3f}", f"{two:.3f}", f"{one / two:.2f}", f"{SECONDS / two:.0f}", peer]
        print_row(f"`{name}`", *cells, *(f"{one / seconds:.2f}" for seconds in tuned))


def build_natively(binary: Path) -> Path:
    target = binary.parent.parent / "native"
    command = ["cargo", "build", "--release", "--target-dir", str(target)]
    subprocess.run(
        command, check=True, cwd=Path(__file__).parent, env=os.environ | {"RUSTFLAGS": "-C target-cpu=native"}
    )
    return target / "release/wavemend"


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--native", action="store_true", help="also build for this processor alone, and compare")
    arguments.add_argument("cases", nargs="*", metavar="CASE", help=f"any of: kernels, {', '.join(CASES)}")
    options = arguments.parse_args()
    names = options.cases or ["kernels", *CASES]
    if unknown := set(names) - {"kernels", *CASES}:
        arguments.error(f"there is no case {unknown.pop()!r}")
    native = build_natively(options.binary) if options.native else None
    if "kernels" in names:
        time_kernels(options.binary, native)
    if tasks := [name for name in names if name in CASES]:
        with tempfile.TemporaryDirectory() as folder:
            time_tasks(options.binary, native, tasks, Path(folder))


if __name__ == "__main__":
    main()
