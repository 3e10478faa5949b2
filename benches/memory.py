"""Runs each task on two and on twenty minutes of synthesised stereo, and prints time and peak memory.

Time should grow in step with length, and memory not at all. It needs GNU time, and about 3 GB of scratch space.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

import sounds
from common import Samples, parser, print_heading, print_row

LOOP_SECONDS = 4
LENGTHS_IN_SECONDS = (120, 1200)

CASES = {
    "declip": "declip clipped.wav --quality fast -o out.wav",
    "inpaint": "inpaint gaps.wav -o out.wav",
    "declick": "declick clicks.wav -o out.wav",
    "denoise": "denoise hiss.wav -o out.wav",
    "dehum": "dehum hum.wav -o out.wav",
    "analyze": "analyze clipped.wav",
    "restore": "restore clipped.wav --quality fast -o out.wav",
    "learn": "learn low.wav -o low.wmm",
    "separate": "separate mix.wav --example low=low-loop.wav --example high=high-loop.wav --quality fast -o out",
    "decompose": "decompose mix.wav --param components=2 -o out",
    "encode": "encode low.wav high.wav --kbps-per-source 2 -o song.wms",
    "decode": "decode mix.wav --stream song.wms --quality fast -o out",
}


def loops() -> dict[str, Samples]:
    stems = sounds.band(LOOP_SECONDS)
    low, high = np.outer(stems["bass"], [0.9, 0.5]), np.outer(stems["lead"], [0.5, 0.9])
    damages: dict[str, Callable[[Samples], Samples]] = {
        "clipped": sounds.clipped,
        "clicks": sounds.with_clicks,
        "gaps": sounds.with_dropouts,
    }
    damages |= {"hiss": sounds.with_hiss, "hum": sounds.with_hum}
    damaged = {name: np.apply_along_axis(damage, 0, low + high) for name, damage in damages.items()}
    return {"low": low, "high": high, "mix": low + high} | damaged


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
    arguments = parser(__doc__)
    arguments.add_argument("cases", nargs="*", default=list(CASES))
    options, audio = arguments.parse_args(), loops()
    print_heading("Task", "2 minutes: core-seconds", "MiB", "20 minutes: core-seconds", "MiB")
    for case in options.cases:
        command = CASES[case]
        preparation = CASES["encode"] if case == "decode" else ""
        cells = []
        for seconds in LENGTHS_IN_SECONDS:
            with tempfile.TemporaryDirectory() as name:
                for word in f"{command} {preparation}".split():
                    stem = word.rsplit("=", 1)[-1].removesuffix(".wav")
                    if word.endswith(".wav") and (loop := audio.get(stem.removesuffix("-loop"))) is not None:
                        repeats = 1 if stem.endswith("-loop") else seconds // LOOP_SECONDS
                        sounds.write(Path(name, f"{stem}.wav"), loop, repeats)
                if preparation:
                    run(options.binary, preparation, Path(name))
                cells.append(run(options.binary, command, Path(name)))
        print_row(f"`{case}`", *cells)


if __name__ == "__main__":
    main()
