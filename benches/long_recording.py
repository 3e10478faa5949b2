"""Hours of damaged stereo through `restore`, over HTTP. Three hours need about 30 GB in `TMPDIR`."""

import heapq
import json
import tempfile
import time
from pathlib import Path

import numpy as np
import soundfile

import damage
from common import output_of, read, table
from recordings import Library
from server import Server, serving
from trials import Bench, Paragraphs

RATE = 44_100
MINUTE = 60 * RATE
POLL_SECONDS = 0.25
MANY_CORES = 16


def write_recording(path: Path, library: Library, seconds: float) -> None:
    speech = np.outer(damage.talk(library.of("speech", tuned=True), RATE, 30), [1, 0.8])
    music = damage.joined([read(piece.file, RATE, 15) for piece in library.of("music", tuned=True)[:2]], RATE)
    programme = 1.5 * np.concatenate([speech, music])
    noise, hum = read(library.of("noise")[0].file, RATE), damage.hum_loop(library, RATE)
    backgrounds = [part * programme.std() / part.std() * 10 ** (-22 / 20) for part in (noise, hum[:, None])]
    programme *= np.interp(np.arange(MINUTE) / RATE % 30, [2, 3, 5, 6], [1, 7, 7, 1])[:, None]
    random, length = np.random.default_rng(0), round(seconds * RATE)
    with soundfile.SoundFile(path, "w", RATE, 2, "PCM_16") as file:
        for start in range(0, length, MINUTE):
            minute = programme + sum(part[np.arange(start, start + MINUTE) % len(part)] for part in backgrounds)
            minute = damage.with_dropouts(damage.with_clicks(minute, 20, 0.2, random), 2, RATE // 50, random)
            file.write(np.round(32767 * minute[: length - start].clip(-1, 1)).astype(np.int16))


def follow(server: Server, job_id: str) -> tuple[float, list[tuple[float, float]], list[str]]:
    """(the seconds that the job took, each (time, `eta_seconds`) on the way, the repairs that acted)"""
    began, estimates = time.monotonic(), []
    while (job := server.get(f"/v1/jobs/{job_id}"))["status"] in ("queued", "running"):
        if (left := job["progress"]["eta_seconds"]) is not None:
            estimates.append((time.monotonic() - began, left))
        time.sleep(POLL_SECONDS)
    if job["status"] != "succeeded":
        raise SystemExit(f"the job did not succeed: {job['error']}")
    return time.monotonic() - began, estimates, job["report"]["steps"]


def measure(bench: Bench, seconds: float) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "long.wav")
        write_recording(path, bench.library, seconds)
        with serving(bench.binary, Path(folder, "data")) as server, path.open("rb") as file:
            job_id = server.submit("restore", server.upload(file), include=["dehum", "denoise"])
            took, estimates, steps = follow(server, job_id)
            result = server.call("GET", f"/v1/jobs/{job_id}/outputs/restored")
            if sum(map(len, iter(lambda: result.read(1 << 20), b""))) < 2 * 4 * round(seconds * RATE):
                raise SystemExit("the result is shorter than the recording")
            memory = server.peak_mebibytes()
    errors = [(abs(at + left - took), took - at) for at, left in estimates if at >= took / 10]
    # As the true time left goes to nothing, any error becomes a large share of it.
    shares = [error / left for error, left in errors if left >= took / 10]
    worst = [f"{100 * max(shares):.0f} %", f"{max(errors)[0]:.1f}"] if shares else ["", ""]
    return [f"{seconds / 60:.3g}", f"{took:.1f}", f"{took / seconds:.4f}", f"{memory:.0f}", *worst, ", ".join(steps)]


def makespan(blocks: list[float], cores: int) -> float:
    """The time for `blocks` if each goes, in order, to the core that is free first."""
    free_at = [0.0] * cores
    for seconds in blocks:
        heapq.heapreplace(free_at, free_at[0] + seconds)
    return max(free_at)


def many_cores(bench: Bench, seconds: float) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "long.wav")
        write_recording(path, bench.library, seconds)
        config = json.dumps({"include": ["dehum", "denoise"]})
        job = json.loads(
            output_of(bench.binary, "bench", "--threads", 1, "job", "restore", f"audio={path}", "--config", config)
        )
    whole, passes = job["seconds"], job["block_seconds"]
    serial = whole - sum(map(sum, passes))
    critical_path = serial + sum(max(blocks, default=0) for blocks in passes)
    speed_up = whole / (serial + sum(makespan(blocks, MANY_CORES) for blocks in passes))
    return [f"{seconds / 60:.3g}", f"{whole:.1f}", f"{serial / whole:.1%}", f"{critical_path:.1f}", f"{speed_up:.1f}"]


def section(bench: Bench) -> Paragraphs:
    yield (
        "A minute of speech and music is looped as 16-bit stereo at 44.1 kHz, over recorded noise and hum 22 dB down. "
        "Each minute has two clipped passages of about 3 s, twenty clicks and two dropouts. A fresh server on loopback "
        "runs `restore` with `include: [dehum, denoise]`. The time is the job's; the memory is the server's peak, with "
        "the upload and the download. `eta_seconds` is compared with the true time left from the first tenth of the "
        "job on: as a share of that until the last tenth, and in seconds until the end."
    )
    columns = ["Minutes", "Job, s", "For a second of audio, s", "Memory, MiB"]
    columns += ["Worst error of the time left", "In seconds", "Repairs that acted"]
    yield table(columns, [measure(bench, 60 * bench.long_minutes * share) for share in (1 / 18, 1)])
    yield (
        "**Many cores,** worked out and not measured. The shorter job runs on one thread, which times each block. All "
        "other time counts as serial, decoding and writing included. The critical path adds the longest block of each "
        f"pass. For the speed-up, each pass's blocks are dealt out in order to {MANY_CORES} cores. That leaves out the "
        "parallel work inside a block and the overlap of steps, which help, and shared caches and memory, which hinder."
    )
    columns = ["Minutes", "One thread, s", "Serial share", "Critical path, s", f"Speed-up on {MANY_CORES} cores"]
    yield table(columns, [many_cores(bench, 60 * bench.long_minutes / 18)])
