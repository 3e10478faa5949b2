"""A long, damaged recording through `restore`: time, memory, the time left, and what many cores could gain.

Three hours need about 30 GB in `TMPDIR`.
"""

import heapq
import json
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile

import damage
from common import gain, output_of, table, to_16_bits
from recordings import Library
from sections.all_five import EVERYTHING
from server import Server, serving
from trials import Bench, Paragraphs

RATE = 44_100
MINUTE = 60 * RATE
POLL_SECONDS = 0.25
MANY_CORES = 16


def write_recording(path: Path, library: Library, minutes: int) -> None:
    speech = np.outer(damage.talk(library, RATE, 30), [1, 0.8])
    programme = 1.5 * np.concatenate([speech, damage.medley(library, RATE, 30)])
    noise = library.of("noise")[0].channels(RATE)
    hum = damage.hum_loop(library.of("hum")[0], RATE)[:, None]
    backgrounds = [part * programme.std() / part.std() * gain(-22) for part in (noise, hum)]
    # Twice a minute it swells to seven times its level, and so clips.
    programme *= np.interp(np.arange(MINUTE) / RATE % 30, [2, 3, 5, 6], [1, 7, 7, 1])[:, None]
    random = np.random.default_rng(0)
    with soundfile.SoundFile(path, "w", RATE, 2, "PCM_16") as file:
        for start in range(0, minutes * MINUTE, MINUTE):
            minute = programme + sum(part[np.arange(start, start + MINUTE) % len(part)] for part in backgrounds)
            minute = damage.with_dropouts(damage.with_clicks(minute, 20, 0.2, random), 2, RATE // 50, random)
            file.write(to_16_bits(minute))


@dataclass
class Run:
    seconds: float
    estimates: dict[float, float]
    """The job's `eta_seconds`, by the time at which it was read."""
    steps: list[str]
    """The repairs that changed a sample."""

    def errors(self) -> list[float]:
        """As shares of the true time left. The last tenth is left out, where any error would be a large share."""
        return [
            abs(estimate / (self.seconds - at) - 1)
            for at, estimate in self.estimates.items()
            if 0.1 <= at / self.seconds <= 0.9
        ]


def follow(server: Server, job_id: str) -> Run:
    began = time.monotonic()
    estimates = {}
    while (job := server.get(f"/v1/jobs/{job_id}"))["status"] in ("queued", "running"):
        if (left := job["progress"]["eta_seconds"]) is not None:
            estimates[time.monotonic() - began] = left
        time.sleep(POLL_SECONDS)
    if job["status"] != "succeeded":
        raise SystemExit(f"the job did not succeed: {job['error']}")
    return Run(time.monotonic() - began, estimates, job["report"]["steps"])


def served(bench: Bench, minutes: int) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "long.wav")
        write_recording(path, bench.library, minutes)
        with serving(bench.binary, Path(folder, "data")) as server, path.open("rb") as file:
            job_id = server.submit("restore", server.upload(file), **EVERYTHING)
            run = follow(server, job_id)
            result = server.call("GET", f"/v1/jobs/{job_id}/outputs/restored")
            # The result holds floats, and so is larger than what was sent.
            if sum(map(len, iter(lambda: result.read(1 << 20), b""))) < path.stat().st_size:
                raise SystemExit("the result is shorter than the recording")
            memory = server.peak_mebibytes()
    errors = run.errors()
    error_cells = [f"{100 * np.median(errors):.0f}", f"{100 * max(errors):.0f}"] if errors else ["", ""]
    return [str(minutes), f"{run.seconds:.1f}", f"{memory:.0f}", *error_cells, ", ".join(run.steps)]


def makespan(blocks: list[float], cores: int) -> float:
    """The time for `blocks` if each goes, in order, to the core that is free first."""
    free_at = [0.0] * cores
    for seconds in blocks:
        heapq.heapreplace(free_at, free_at[0] + seconds)
    return max(free_at)


def many_cores(bench: Bench, minutes: int) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "long.wav")
        write_recording(path, bench.library, minutes)
        arguments = ["restore", f"audio={path}", "--config", json.dumps(EVERYTHING)]
        job = json.loads(output_of(bench.binary, "bench", "--threads", 1, "job", *arguments))
    whole = job["seconds"]
    passes = job["block_seconds"]
    serial = whole - sum(map(sum, passes))
    critical_path = serial + sum(max(blocks, default=0) for blocks in passes)
    speed_up = whole / (serial + sum(makespan(blocks, MANY_CORES) for blocks in passes))
    return [str(minutes), f"{whole:.1f}", f"{100 * serial / whole:.1f}", f"{critical_path:.1f}", f"{speed_up:.1f}"]


def section(bench: Bench) -> Paragraphs:
    yield (
        "A server runs `restore` with `dehum` and `denoise` on stereo speech and music, over noise and hum. Each minute "
        "has two clipped passages, twenty clicks and two dropouts. The estimate of the time left is compared with the "
        "truth between the job's first tenth and its last. `--minutes 10 180` adds three hours."
    )
    columns = ["Minutes", "Job, s", "Peak memory, MiB", "Time left: median error, %", "Worst error, %", "What acted"]
    yield table(columns, [served(bench, minutes) for minutes in bench.long_minutes])
    yield (
        "**Many cores: worked out, not measured.** The job runs on one thread, which times each block. All other time "
        "counts as serial, decoding and writing included. The critical path adds each pass's longest block. The speed-up "
        f"deals the blocks out to {MANY_CORES} cores, and ignores that they share caches and memory."
    )
    columns = ["Minutes", "One thread, s", "Serial share, %", "Critical path, s", f"Speed-up on {MANY_CORES} cores"]
    yield table(columns, [many_cores(bench, min(bench.long_minutes))])
