"""Runs each task on two and on twenty minutes of synthesised stereo, and prints time and peak memory.

    cargo build --release && python3 benches/long_recordings.py [CASE ...]

Time should grow in step with length, and memory not at all. It needs GNU time, and about 3 GB of scratch space.
"""

import argparse
import math
import os
import random
import subprocess
import sys
import tempfile
import wave
from array import array
from pathlib import Path

RATE = 44_100
LOOP_SECONDS = 4
LENGTHS_IN_SECONDS = (120, 1200)

CASES = {
    "declip": "declip clipped.wav --quality fast -o out.wav",
    "inpaint": "inpaint gaps.wav -o out.wav",
    "declick": "declick clicks.wav -o out.wav",
    "analyze": "analyze clipped.wav",
    "restore": "restore clipped.wav --quality fast -o out.wav",
    "learn": "learn low.wav -o low.wmm",
    "separate": "separate mix.wav --example low=low-loop.wav --example high=high-loop.wav --quality fast -o out",
    "decompose": "decompose mix.wav --param components=2 -o out",
    "encode": "encode low.wav high.wav --kbps-per-source 2 -o song.wms",
    "decode": "decode mix.wav --stream song.wms --quality fast -o out",
}


def notes(pitches: list[float], pan: float) -> list[float]:
    """One loop of plucked notes over faint noise, as interleaved stereo."""
    noise, length, samples = random.Random(pan), RATE * LOOP_SECONDS // len(pitches), []
    for pitch in pitches:
        for index in range(length):
            time = index / RATE
            envelope = 0.25 * min(1, 200 * time) * math.exp(-4 * time) * min(1, (length - index) / 500)
            sample = envelope * sum(math.sin(math.tau * pitch * k * time) / k for k in range(1, 6))
            samples += [gain * sample + noise.gauss(0, 3e-4) for gain in (1 - pan, pan)]
    return samples


def loops() -> dict[str, list[float]]:
    low, high = notes([82, 110, 98, 73], 0.35), notes([523, 659, 587, 784, 698, 880, 659, 494], 0.65)
    mix = [a + b for a, b in zip(low, high, strict=True)]
    return {
        "low": low,
        "high": high,
        "mix": mix,
        "clipped": [max(-0.2, min(0.2, sample)) for sample in mix],
        "clicks": [sample + 0.3 * (5000 <= index % 17_640 < 5006) for index, sample in enumerate(mix)],
        "gaps": [sample * (not 100_000 <= index < 101_764) for index, sample in enumerate(mix)],
    }


def write(path: Path, loop: list[float], seconds: int) -> None:
    content = array("h", (round(32767 * sample) for sample in loop)).tobytes()
    with wave.open(str(path), "wb") as file:
        file.setparams((2, 2, RATE, 0, "NONE", ""))
        for _ in range(seconds // LOOP_SECONDS):
            file.writeframesraw(content)


def run(binary: Path, command: str, folder: Path) -> str:
    """Core-seconds and MiB, as GNU time measures them: a child's own count would start from this process's."""
    timed = ["time", "--format", "%U %S %M", "--output", "usage", str(binary), *command.split(), "--force", "--quiet"]
    done = subprocess.run(
        timed, check=False, cwd=folder, env=os.environ | {"TMPDIR": str(folder)}, capture_output=True, text=True
    )
    if done.returncode != 0:
        print(done.stderr, file=sys.stderr)
        return "refused | "
    user, system, kibibytes = map(float, (folder / "usage").read_text().split())
    return f"{user + system:.1f} | {kibibytes / 1024:.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--binary", type=Path, default=Path("target/release/wavemend"))
    parser.add_argument("cases", nargs="*", default=list(CASES))
    options = parser.parse_args()
    binary, sounds = options.binary.resolve(), loops()
    print("| Task | 2 minutes: core-seconds | MiB | 20 minutes: core-seconds | MiB |\n" + "|---" * 5 + "|")
    for case in options.cases:
        command = CASES[case]
        preparation = CASES["encode"] if case == "decode" else ""
        cells = []
        for seconds in LENGTHS_IN_SECONDS:
            with tempfile.TemporaryDirectory() as name:
                for word in f"{command} {preparation}".split():
                    stem = word.rsplit("=", 1)[-1].removesuffix(".wav")
                    if word.endswith(".wav") and (sound := sounds.get(stem.removesuffix("-loop"))):
                        write(Path(name, f"{stem}.wav"), sound, LOOP_SECONDS if stem.endswith("-loop") else seconds)
                if preparation:
                    run(binary, preparation, Path(name))
                cells.append(run(binary, command, Path(name)))
        print(f"| `{case}` | {cells[0]} | {cells[1]} |", flush=True)


if __name__ == "__main__":
    main()
