"""Draws the guide's before-and-after pictures into docs/images, from real runs on synthesised audio."""

import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import sounds
from common import ROOT, Samples, Wavemend, parser, snr
from peers import spectrogram
from sounds import RATE


def save(figure: Figure, name: str) -> None:
    figure.savefig(ROOT / f"docs/images/{name}.png", dpi=90, metadata={"Software": None})


def draw_repair(wavemend: Wavemend, task: str, clean: Samples, damaged: Samples, milliseconds: int) -> None:
    """The waveform around the sample that was damaged most."""
    wavemend.run(task, {"audio": damaged}, RATE, {})
    half = milliseconds * RATE // 2000
    errors = np.convolve((clean - damaged) ** 2, np.hanning(half), "same")
    view = half + np.argmax(errors[half:-half]) + np.arange(-half, half)
    figure = Figure((10, 2.7), layout="constrained")
    panels = {"Before": damaged, f"After {task}": wavemend.audio("restored")[0]}
    for axes, (title, samples) in zip(figure.subplots(1, 2, sharey=True), panels.items(), strict=True):
        time = 1000 * (view - view[0]) / RATE
        axes.plot(time, clean[view], color="#bbb", linewidth=3, label="The undamaged sound")
        axes.plot(time, samples[view], color="#0b5fa5", linewidth=1)
        axes.set(title=f"{title}: {snr(clean, samples):.0f} dB", xlabel="ms", xmargin=0)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower left", frameon=False)
    save(figure, task)


def draw_separation(wavemend: Wavemend, stems: dict[str, Samples]) -> None:
    mixture = np.sum(list(stems.values()), axis=0)
    examples = {f"example.{name}": example for name, example in sounds.band(6, seed=1).items()}
    wavemend.run("separate", {"audio": mixture} | examples, RATE, {})
    found = {name: wavemend.audio(f"source.{name}")[0] for name in stems}
    panels = {"Before": mixture} | {f"{name}: {snr(stems[name], found[name]):.0f} dB": found[name] for name in stems}
    figure = Figure((10, 2.6), layout="constrained")
    for axes, (title, samples) in zip(figure.subplots(1, 4, sharey=True), panels.items(), strict=True):
        levels = 20 * np.log10(np.abs(spectrogram(samples[: 3 * RATE], 2048)) + 1e-9).T
        axes.imshow(levels, "magma", aspect="auto", vmin=-80, vmax=-25, origin="lower", extent=(0, 3, 0, RATE / 2000))
        axes.set(title=title, xlabel="s", ylim=(0, 5))
    figure.axes[0].set(ylabel="kHz")
    save(figure, "separate")


def main() -> None:
    options = parser(__doc__).parse_args()
    stems = sounds.band(6)
    clean = np.sum(list(stems.values()), axis=0)
    with tempfile.TemporaryDirectory() as folder:
        wavemend = Wavemend(options.binary, Path(folder))
        draw_repair(wavemend, "declip", clean, sounds.clipped(clean), 16)
        draw_repair(wavemend, "inpaint", clean, sounds.with_dropouts(clean), 50)
        draw_repair(wavemend, "declick", clean, sounds.with_clicks(clean), 6)
        draw_separation(wavemend, stems)


if __name__ == "__main__":
    main()
