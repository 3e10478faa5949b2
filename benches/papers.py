"""Reruns the main experiment of each paper behind a named method, and prints our figures beside the paper's.

Whatever audio you do not supply is synthesised. The papers' own recordings are not used, so compare the trends
rather than the levels. Scores are plain signal-to-error ratios in dB, unless a heading says otherwise.

  ntf            joint against sequential declipping and separation (--songs)
  tsf            TSF against NMF with Wiener filtering, from examples (--songs)
  source-filter  one atom with a moving filter against plain NMF (--resonance)
  convolutive    known filters, as the transform's redundancy rises (--dry, --rooms)
  hr-nmf         a stereo note of which a third is missing (--note, --rooms)
"""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.signal import fftconvolve, resample_poly

import sounds
from common import Config, Samples, Wavemend, first_channel, mean_snr, parser, print_heading, print_row, read, snr


@dataclass
class Material:
    """The user's recordings, or else synthetic ones, at the rate that a paper used."""

    songs: list[Path]
    dry: list[Path]
    rooms: list[Path]
    note: Path | None
    resonance: Path | None

    def stems(self, rate: int, names: tuple[str, ...]) -> list[Samples]:
        """For each song, stems × 10 s."""
        if not self.songs:
            return [convert(np.array(list(sounds.band(10).values())).T, rate).T]
        return [np.array([excerpt(song / f"{name}.flac", rate, 10) for name in names]) for song in self.songs]

    def sources(self, rate: int, seconds: float) -> Samples:
        found = [excerpt(path, rate, seconds) for path in self.dry]
        found = found or [convert(stem, rate) for stem in sounds.band(seconds).values()]
        return np.array([0.03 * source[: min(map(len, found))] / source.std() for source in found])

    def response(self, index: int, rate: int, seconds: float) -> Samples:
        """Taps × 2, of unit energy in a channel."""
        taps = read(self.rooms[index], rate) if self.rooms else convert(sounds.room(index), rate)
        taps = taps[: int(seconds * rate), [0, taps.shape[1] // 2]]
        return np.asarray(taps / np.sqrt(np.sum(taps**2) / 2))


def excerpt(path: Path, rate: int, seconds: float) -> Samples:
    return first_channel(read(path, rate, seconds))


def convert(samples: Samples, rate: int) -> Samples:
    return np.asarray(resample_poly(samples, rate, sounds.RATE))


def named(method: str, **params: object) -> Config:
    return {"method": method, "params": params}


def ntf(wavemend: Wavemend, material: Material) -> None:
    """Bilen, Ozerov and Pérez (2018), section IV-B: three stems, each marked where it is silent, clipped at 0.2."""
    rate, names, scores = 16_000, ("a", "b", "c"), []
    turns = np.arange(10 * rate) // (1.5 * rate)
    sounding, together = np.array([(turns == turn) | (turns >= 3) for turn in range(3)]), turns >= 3
    spans = [[{"start": 1.5 * turn, "end": 1.5 * (turn + 1)}, {"start": 4.5, "end": 10}] for turn in range(3)]
    config = named("ntf", start="random") | {"activity": dict(zip(names, spans, strict=True))}
    for stems in material.stems(rate, ("bass", "drums", "vocals")):
        sources = stems * sounding / np.abs((stems * sounding).sum(0)).max()
        clean = sources.sum(0)
        clipped, lost, row = clean.clip(-0.2, 0.2), np.abs(clean) > 0.2, []
        wavemend.run("declip", {"audio": clipped}, rate, named("ntf", components=15, iterations=30))
        for audio, jointly in ((clipped, False), (wavemend.audio("restored")[0], False), (clipped, True)):
            wavemend.run("separate", {"audio": audio}, rate, config | {"declip": jointly})
            found = wavemend.audio(*(f"source.{name}" for name in names))
            row.append((mean_snr(sources[:, together], found[:, together]), snr(clean[lost], found.sum(0)[lost])))
        scores.append(row)
    print_heading("Clipping is", "Sources", "Clipped samples", "The paper (its figures are only plotted)")
    findings = {
        "Ignored": "",
        "Repaired first": "A better mixture, and often worse sources",
        "Repaired jointly": "A better mixture and better sources",
    }
    for (way, finding), means in zip(findings.items(), np.mean(scores, axis=0), strict=True):
        print_row(way, *(f"{mean:.2f}" for mean in means), finding)


def tsf(wavemend: Wavemend, material: Material) -> None:
    """Kameoka (2015), table 1: 6 spectra a stem from examples, a window of 32 ms, and the gain over the mixture."""
    rate, gains = 22_050, []
    rows = {
        "NMF with Wiener filtering": (named("nmf", window=704, components=6, mask_power=2), "9.27"),
        "TSF": (named("tsf", window=704, components=6), "11.01"),
    }
    for stems in material.stems(rate, ("bass", "drums", "vocals", "other")):
        examples, sources = np.array_split(stems, 2, axis=1)
        inputs = {"audio": sources.sum(0)} | {f"example.{index}": example for index, example in enumerate(examples)}
        for config, _ in rows.values():
            wavemend.run("separate", inputs, rate, config)
            found = wavemend.audio(*(f"source.{index}" for index in range(len(sources))))
            gains.append(mean_snr(sources, found) - mean_snr(sources, np.array([sources.sum(0)] * len(sources))))
    print_heading("Method", "Here", "The paper")
    for (name, (_, paper)), gain in zip(rows.items(), np.reshape(gains, (-1, len(rows))).mean(0), strict=True):
        print_row(name, f"{gain:.2f}", paper)


def source_filter(wavemend: Wavemend, material: Material) -> None:
    """Hennequin, Badeau and David (2010), section 4.1: beta 0.5, window 1024, and the best of five random starts."""
    rate = 11_025
    audio = excerpt(material.resonance, rate, 3) if material.resonance else convert(sounds.wah(3), rate)
    shared = {"beta": 0.5, "window": 1024, "iterations": 200, "starts": 5}
    one_atom = shared | {"components": 1, "start": "random"}
    rows = {
        "NMF, 5 atoms": (named("nmf", components=5, **shared), "1"),
        "NMF, 1 atom": (named("nmf", components=1, **shared), "above 1"),
        "Source/filter, 1 atom, 3 poles": (named("source-filter", ar_order=3, **one_atom), "below 1"),
        "Source/filter, 1 atom, 6 poles": (named("source-filter", ar_order=6, **one_atom), ""),
    }
    print_heading("Model", "Cost as a share of the first", "The paper")
    costs = []
    for name, (config, paper) in rows.items():
        wavemend.run("decompose", {"audio": audio}, rate, config)
        with np.load(wavemend.path("factors")) as factors:
            costs.append(factors["cost"][-1])
        print_row(name, f"{costs[-1] / costs[0]:.2f}", paper)


def convolutive(wavemend: Wavemend, material: Material) -> None:
    """Leglaive, Badeau and Richard (2017), table 1: two microphones and true filters. The paper's is BSS Eval's SDR."""
    rate = 16_000
    dry = material.sources(rate, 6)
    filters = {f"filter.{index}": material.response(index, rate, 0.6) for index in range(len(dry))}
    mixture = sum(fftconvolve(one[:, None], taps, axes=0) for one, taps in zip(dry, filters.values(), strict=True))
    rows = {
        "MDCT": (named("convolutive", transform="mdct"), "4.8"),
        "Odd STFT at 25 %": (named("convolutive", overlap=0.25), "6.5"),
        "Odd STFT at 50 %": (named("convolutive", overlap=0.5), "7.6"),
        "Odd STFT at 75 %": (named("convolutive", overlap=0.75), "9.7"),
        "The same, 400 iterations instead of 200": (named("convolutive", iterations=400), ""),
    }
    print_heading("Transform", "Here", "The paper")
    for name, (config, paper) in rows.items():
        wavemend.run("separate", {"audio": np.asarray(mixture)} | filters, rate, config)
        found = wavemend.audio(*(f"dry.{index}" for index in range(len(dry))))
        print_row(name, f"{mean_snr(dry, found[:, : dry.shape[1]]):.2f}", paper)


def hr_nmf(wavemend: Wavemend, material: Material) -> None:
    """Badeau and Plumbley (2013), section VI: 1.4 s of one note in a room, with 0.46 s missing, from a neutral start."""
    rate = 11_025
    note = excerpt(material.note, rate, 1.4) if material.note else convert(sounds.melody(1.4, 131, 1.5, 0), rate)
    heard = fftconvolve(note[:, None], material.response(0, rate, 0.06), axes=0)[: len(note)]
    start, end = 25 * 201, 50 * 201
    lost = np.isin(np.arange(len(heard)), range(start, end))
    given = {"time_unit": "samples", "gaps": [{"start": start, "end": end}]}
    rows = {(0, 0, 0): ("11.7", "0"), (2, 3, 1): ("36.8", "4.8"), (2, 3, 0): ("", "less")}
    print_heading("Q_a, Q_b, P_b", "Observed part", "Gap", "The paper: observed", "The paper: gap")
    for (poles, zeros, bands), paper in rows.items():
        config = named("hr-nmf", components=1, start="neutral", ar_order=poles, ma_order=zeros, neighbor_bands=bands)
        wavemend.run("decompose", {"audio": heard}, rate, config | given)
        found = wavemend.audio("component.1")[0]
        print_row(f"{poles}, {zeros}, {bands}", *(f"{snr(heard[at], found[at]):.1f}" for at in (~lost, lost)), *paper)


EXPERIMENTS: dict[str, Callable[[Wavemend, Material], None]] = {
    experiment.__name__.replace("_", "-"): experiment for experiment in (ntf, tsf, source_filter, convolutive, hr_nmf)
}


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--only", nargs="+", choices=EXPERIMENTS, default=list(EXPERIMENTS))
    arguments.add_argument("--songs", nargs="+", type=Path, default=[], help="folders of stems, as in `quality`")
    arguments.add_argument("--dry", nargs="+", type=Path, default=[], help="three to five dry sources")
    arguments.add_argument("--rooms", nargs="+", type=Path, default=[], help="a stereo response for each of those")
    arguments.add_argument("--note", type=Path, help="one decaying note, of 1.4 s or more")
    arguments.add_argument("--resonance", type=Path, help="a drone under a moving resonance, such as a jaw harp")
    options = arguments.parse_args()
    if "convolutive" in options.only and 0 < len(options.rooms) < len(options.dry or sounds.STEMS):
        arguments.error("`convolutive` needs a room response for each source")
    material = Material(options.songs, options.dry, options.rooms, options.note, options.resonance)
    with tempfile.TemporaryDirectory() as folder:
        for name in options.only:
            print(f"\n## {name}\n\n{EXPERIMENTS[name].__doc__}")
            EXPERIMENTS[name](Wavemend(options.binary, Path(folder)), material)


if __name__ == "__main__":
    main()
