"""Each task's time and peak memory at two lengths of synthesised stereo."""

from collections.abc import Callable, Iterator

import numpy as np

import sounds
from common import Samples, output_of, table
from trials import Bench, Paragraphs, Trial

LOOP_SECONDS = 4
MINUTES = (1, 3)

COMMANDS = {
    "decode": "mix.wav --stream song.wms --quality fast",
    "inpaint": "gaps.wav --quality fast",
    "declip": "clipped.wav --quality fast",
    "declick": "clicks.wav",
    "denoise": "hiss.wav",
    "dehum": "hum.wav",
    "analyze": "clipped.wav",
    "learn": "low.wav",
    "separate": "mix.wav --example low=low-loop.wav --example high=high-loop.wav --quality fast",
    "debleed": "left.wav right.wav",
    "decompose": "mix.wav --param components=2",
    "encode": "low.wav high.wav --kbps-per-source 2 -o song.wms",
}


def loops() -> dict[str, Samples]:
    stems = sounds.band(LOOP_SECONDS)
    low, high = np.outer(stems["bass"], [0.9, 0.5]), np.outer(stems["lead"], [0.5, 0.9])
    damages: dict[str, Callable[[Samples], Samples]] = {
        "clipped": sounds.clipped,
        "clicks": sounds.with_clicks,
        "gaps": sounds.with_dropouts,
        "hiss": sounds.with_hiss,
        "hum": sounds.with_hum,
    }
    damaged = {name: np.apply_along_axis(damage, 0, low + high) for name, damage in damages.items()}
    microphones = {"left": stems["bass"] + 0.2 * stems["lead"], "right": stems["lead"] + 0.2 * stems["bass"]}
    return {"low": low, "high": high, "mix": low + high} | microphones | damaged


def usage(trial: Trial, task: str) -> Iterator[str]:
    """Core-seconds and MiB at each length, by GNU time: a child's own count would start from this process's."""
    folder, audio = trial.wavemend.folder, loops()
    for name in ("low", "high"):
        sounds.write(folder / f"{name}-loop.wav", audio[name])
    for minutes in MINUTES:
        for step in ["encode", task] if task == "decode" else [task]:
            words = COMMANDS[step].split()
            for name, loop in audio.items():
                if f"{name}.wav" in words:
                    sounds.write(folder / f"{name}.wav", loop, 60 * minutes // LOOP_SECONDS)
            timing = ["time", "--format", "%U %S %M", "--output", "usage"]
            output_of(*timing, trial.wavemend.binary, step, *words, "--threads", 2, "--force", folder=folder)
        user, system, kibibytes = map(float, (folder / "usage").read_text().split())
        yield from (f"{user + system:.1f}", f"{kibibytes / 1024:.0f}")


def section(bench: Bench) -> Paragraphs:
    yield (
        "Core time and peak resident memory from the command line, on two threads, for synthesised 16-bit stereo at "
        "44.1 kHz with heavy damage; `debleed` gets two mono tracks. The first three tasks and `separate` run at "
        "`fast`. `decompose` holds the whole recording; the others work in blocks."
    )
    columns = [f"{minutes} min: {what}" for minutes in MINUTES for what in ("core-seconds", "MiB")]
    measured = zip(COMMANDS, bench.each(usage, list(COMMANDS)), strict=True)
    yield table(["Task", *columns], ([f"`{task}`", *cells] for task, cells in measured))
