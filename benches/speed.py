"""Times the kernels and every task beside their peers and this machine's limits. `benches/run` sets it up.

Each time is the least of several runs. A task's time is that of a whole process, from its files to its files.
"""

import argparse
import json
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

SECONDS = 30
RUNS = 3


@dataclass
class Case:
    task: str
    inputs: dict[str, str]
    config: dict[str, Any] = field(default_factory=dict)
    peer: tuple[str, Callable[[Path], object]] | None = None


def named(family: str, pattern: str, stems: tuple[str, ...] = sounds.STEMS) -> dict[str, str]:
    return {f"{family}.{stem}": pattern.format(stem) for stem in stems}


ADECLIP = ("FFmpeg `adeclip`", lambda folder: peers.ffmpeg(folder, "clipped.wav", "adeclip"))
CASES = {
    "declip-fast": Case("declip", {"audio": "clipped.wav"}, {"quality": "fast"}, ADECLIP),
    "declip": Case("declip", {"audio": "clipped.wav"}, peer=ADECLIP),
    "declick": Case(
        "declick",
        {"audio": "clicks.wav"},
        peer=("FFmpeg `adeclick`", lambda folder: peers.ffmpeg(folder, "clicks.wav", "adeclick")),
    ),
    "inpaint": Case("inpaint", {"audio": "dropouts.wav"}),
    "analyze": Case("analyze", {"audio": "damaged.wav"}),
    "restore": Case("restore", {"audio": "damaged.wav"}),
    "learn": Case("learn", {"audio": "lead.wav"}, peer=("scikit-learn", partial(peers.learn, name="lead.wav"))),
    "separate-examples": Case(
        "separate",
        {"audio": "mix.wav"} | named("example", "{}-example.wav"),
        peer=("scikit-learn", peers.separate_by_examples),
    ),
    "separate-filters": Case("separate", {"audio": "room.wav"} | named("filter", "{}-room.wav", ("lead", "drums"))),
    "separate-blind": Case(
        "separate", {"audio": "room.wav"}, {"sources": 2}, ("pyroomacoustics ILRMA", peers.separate_blindly)
    ),
    "decompose": Case("decompose", {"audio": "mix.wav"}, peer=("scikit-learn", peers.decompose)),
    "encode": Case("encode", named("source", "{}.wav")),
    "decode": Case("decode", {"audio": "mix.wav", "stream": "song.wms"}),
}


def write_inputs(binary: Path, folder: Path) -> None:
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


def bench(binary: Path, threads: int, *arguments: str, folder: Path | None = None) -> list[dict[str, Any]]:
    command = [str(binary), "bench", "--threads", str(threads), *arguments]
    lines = subprocess.run(command, check=True, cwd=folder, stdout=subprocess.PIPE).stdout.splitlines()
    return [json.loads(line) for line in lines]


def least_seconds(works: list[Callable[[], object]], runs: int = RUNS) -> list[float]:
    """The works take turns, so that a busy spell falls on all of them."""

    def seconds(work: Callable[[], object]) -> float:
        began = time.perf_counter()
        work()
        return time.perf_counter() - began

    return [min(times) for times in zip(*([seconds(work) for work in works] for _ in range(runs)), strict=True)]


def print_row(*cells: str) -> None:
    print("|", " | ".join(cells), "|", flush=True)


def print_heading(*cells: str) -> None:
    print()
    print_row(*cells)
    print("|---" * len(cells) + "|")


def time_kernels(binary: Path, native: Path | None) -> None:
    def kernels(binary: Path, threads: int) -> dict[str, float]:
        return {line["name"]: line["seconds"] for line in bench(binary, threads, "kernels", "--json")}

    one, two, tuned = kernels(binary, 1), kernels(binary, 2), kernels(native, 1) if native else {}
    columns = ["1 thread, ms", "2 threads, ms", "Times its bare arithmetic", "Peer, ms", "Times its speed"]
    print_heading("Iteration", *columns, *["Native build's speed"] * bool(native))
    rows = [(f"nmf-beta-{beta}", "nmf-four-products" if beta == 1 else "nmf-six-products", beta) for beta in (0, 0.5, 1)]
    for name, bare, beta in [*rows, *((f"declip-{quality}", "declip-own-ffts", None) for quality in ("fast", "balanced"))]:
        cells = [f"`{name}`", f"{1e3 * one[name]:.2f}", f"{1e3 * two[name]:.2f}", f"{one[name] / one[bare]:.2f}"]
        if beta is None:
            cells[-1] += f" ({one[name] / one['declip-library-ffts']:.2f} times RustFFT's)"
            cells += ["", ""]
        else:
            peer = peers.nmf_iteration(beta)
            cells += [f"{1e3 * peer:.0f}", f"{peer / two[name]:.1f}"]
        print_row(*cells, *([f"{one[name] / tuned[name]:.2f}"] if native else []))


def time_tasks(binary: Path, native: Path | None, names: list[str], folder: Path) -> None:
    peaks = bench(binary, 1, "kernels", "--json", "peak-product", "peak-fft")
    product_pace, transform_pace = (peak["operations"] / peak["seconds"] for peak in peaks)
    print(f"\nOne core's peak: {product_pace / 1e9:.0f} GFLOP/s in products, {transform_pace / 1e9:.0f} in FFTs.")
    columns = ["1 thread, s", "Limit, s", "2 threads, s", "Speed-up", "Times real time", "Times its peer's speed"]
    print_heading("Task", *columns, *["Native build's speed"] * bool(native))
    for name in names:
        case = CASES[name]
        job = ["job", case.task, *map("=".join, case.inputs.items()), "--config", json.dumps(case.config)]
        tally = bench(binary, 2, *job, folder=folder)[0]
        limit = tally["products"] / product_pace + tally["transforms"] / transform_pace
        builds = [(binary, 1), (binary, 2), *([(native, 1)] if native else [])]
        one, two, *tuned = least_seconds([partial(bench, *build, *job, folder=folder) for build in builds])
        peer = f"{least_seconds([partial(case.peer[1], folder)], 1)[0] / two:.1f}: {case.peer[0]}" if case.peer else ""
        cells = [f"{one:.3f}", f"{limit:.3f}", f"{two:.3f}", f"{one / two:.2f}", f"{SECONDS / two:.0f}", peer]
        print_row(f"`{name}`", *cells, *(f"{one / seconds:.2f}" for seconds in tuned))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, default=Path("target/release/wavemend"))
    parser.add_argument("--native", type=Path, help="a build for this processor, to compare with")
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of: kernels, {', '.join(CASES)}")
    options = parser.parse_args()
    names = options.cases or ["kernels", *CASES]
    if unknown := set(names) - {"kernels", *CASES}:
        parser.error(f"there is no case {unknown.pop()!r}")
    binary, native = options.binary.resolve(), options.native and options.native.resolve()
    if "kernels" in names:
        time_kernels(binary, native)
    if tasks := [name for name in names if name in CASES]:
        with tempfile.TemporaryDirectory() as folder:
            write_inputs(binary, Path(folder))
            time_tasks(binary, native, tasks, Path(folder))


if __name__ == "__main__":
    main()
