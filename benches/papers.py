"""Reruns the main experiment of each paper behind a named method, and prints our figures beside the paper's.

Whatever audio you do not supply is synthesised. The papers' own recordings are not used, so compare the trends
rather than the levels. Scores are plain signal-to-error ratios in dB, unless a heading says otherwise.

  ntf            joint against sequential declipping and separation (--songs)
  tsf            TSF against NMF with Wiener filtering, from examples (--songs)
  source-filter  one atom with a moving filter against plain NMF (--resonance)
  convolutive    known filters, as the transform's redundancy rises (--dry, --rooms)
  hr-nmf         a stereo note of which a third is missing (--note, --rooms)
"""

import inspect
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.signal import fftconvolve, resample_poly

import sounds
from common import Config, Samples, Wavemend, first_channel, mean_snr, named, parser, read, snr, table
from recordings import STEMS, unit_energy
from sections.rooms import office
from sections.separation import Turns
from sounds import RATE
from trials import Bench, Paragraphs, Trial


@dataclass
class Material:
    """All at `RATE`, with time on the second axis or the only one."""

    songs: list[Samples]
    """Each is stems × 10 s."""
    dry: Samples
    responses: Samples
    """Places × taps × 2."""
    note: Samples
    resonance: Samples


def at(rate: int, samples: Samples, seconds: float) -> Samples:
    """The start of a part of the `Material`, at the rate that a paper used."""
    converted = resample_poly(samples, rate, RATE, axis=min(1, samples.ndim - 1))
    length = round(seconds * rate)
    return np.asarray(converted[:length] if samples.ndim == 1 else converted[:, :length])


def method(name: str, **params: object) -> Config:
    return {"method": name, "params": params}


def ntf(wavemend: Wavemend, material: Material) -> str:
    """Bilen, Ozerov and Pérez (2018), section IV-B: three stems, each marked where it is silent, clipped at a fifth
    of the peak. The paper only plots its figures."""
    rate = 16_000
    scores = []
    for song in material.songs:
        turns = Turns.of(at(rate, song, 10))
        clean = turns.sources.sum(0)
        config = method("ntf", start="random", components=5) | turns.activity
        clipped = clean.clip(-0.2, 0.2)
        lost = clipped != clean
        row = []
        repaired = wavemend.repaired("declip", clipped, rate, method("ntf", components=15, iterations=30))
        for audio, jointly in ((clipped, False), (repaired, False), (clipped, True)):
            wavemend.run("separate", {"audio": audio}, rate, config | {"declip": jointly})
            found = wavemend.audio(*named("source", turns.sources))
            row.append((turns.score(found), snr(clean[lost], found.sum(0)[lost])))
        scores.append(row)
    findings = {
        "Ignored": "",
        "Repaired first": "A better mixture, and often worse sources",
        "Repaired jointly": "A better mixture and better sources",
    }
    rows = [
        [way, *(f"{mean:.2f}" for mean in means), finding]
        for (way, finding), means in zip(findings.items(), np.mean(scores, axis=0), strict=True)
    ]
    return table(["Clipping is", "Sources", "Clipped samples", "The paper"], rows)


def tsf(wavemend: Wavemend, material: Material) -> str:
    """Kameoka (2015), table 1: 6 spectra a stem from examples, a window of 32 ms, and the gain over the mixture."""
    rate = 22_050
    rows = []
    methods = {
        "NMF with Wiener filtering": (method("nmf", window=704, components=6, mask_power=2), "9.27"),
        "TSF": (method("tsf", window=704, components=6), "11.01"),
    }
    for name, (config, paper) in methods.items():
        gains = []
        for song in material.songs:
            examples, sources = np.array_split(at(rate, song, 10), 2, axis=1)
            wavemend.run("separate", {"audio": sources.sum(0)} | named("example", examples), rate, config)
            found = wavemend.audio(*named("source", sources))
            gains.append(mean_snr(sources, found) - mean_snr(sources, np.array([sources.sum(0)] * len(sources))))
        rows.append([name, f"{np.mean(gains):.2f}", paper])
    return table(["Method", "Here", "The paper"], rows)


def source_filter(wavemend: Wavemend, material: Material) -> str:
    """Hennequin, Badeau and David (2010), section 4.1: a moving resonance, beta 0.5, window 1024, and the best
    of five random starts."""
    rate = 11_025
    costs = []
    shared = {"beta": 0.5, "window": 1024, "iterations": 200, "starts": 5}
    one_atom = shared | {"components": 1, "start": "random"}
    models = {
        "NMF, 5 atoms": (method("nmf", components=5, **shared), "1"),
        "NMF, 1 atom": (method("nmf", components=1, **shared), "above 1"),
        "Source/filter, 1 atom, 3 poles": (method("source-filter", ar_order=3, **one_atom), "below 1"),
        "Source/filter, 1 atom, 6 poles": (method("source-filter", ar_order=6, **one_atom), ""),
    }
    for config, _ in models.values():
        job = wavemend.run("decompose", {"audio": at(rate, material.resonance, 3)}, rate, config)
        costs.append(job["report"]["cost"][-1])
    rows = [[name, f"{cost / costs[0]:.2f}", paper] for (name, (_, paper)), cost in zip(models.items(), costs)]
    return table(["Model", "Cost as a share of the first", "The paper"], rows)


def convolutive(wavemend: Wavemend, material: Material) -> str:
    """Leglaive, Badeau and Richard (2017), table 1: two microphones and true filters, here on 3 s of each source.
    The paper's score is BSS Eval's SDR."""
    rate = 16_000
    rows = []
    dry = at(rate, material.dry, 3)
    dry *= 0.03 / dry.std(1, keepdims=True)
    responses = unit_energy(at(rate, material.responses[: len(dry)], 0.6))
    inputs = {"audio": fftconvolve(dry[..., None], responses, axes=1).sum(0)} | named("filter", responses)
    transforms = {
        "MDCT": (method("convolutive", transform="mdct"), "4.8"),
        "Odd STFT at 25 %": (method("convolutive", overlap=0.25), "6.5"),
        "Odd STFT at 50 %": (method("convolutive", overlap=0.5), "7.6"),
        "Odd STFT at 75 %": (method("convolutive", overlap=0.75), "9.7"),
        "The same, 400 iterations instead of 200": (method("convolutive", iterations=400), ""),
    }
    for name, (config, paper) in transforms.items():
        wavemend.run("separate", inputs, rate, config)
        rows.append([name, f"{mean_snr(dry, wavemend.audio(*named('dry', dry))[:, : dry.shape[1]]):.2f}", paper])
    return table(["Transform", "Here", "The paper"], rows)


def hr_nmf(wavemend: Wavemend, material: Material) -> str:
    """Badeau and Plumbley (2013), section VI: 1.4 s of one note in a room, with 0.46 s missing, from a neutral start."""
    rate = 11_025
    rows = []
    note = at(rate, material.note, 1.4)
    heard = fftconvolve(note[:, None], unit_energy(at(rate, material.responses, 0.06))[0], axes=0)[: len(note)]
    gap = {"start": 25 * 201, "end": 50 * 201}
    lost = np.zeros(len(heard), dtype=bool)
    lost[gap["start"] : gap["end"]] = True
    given = {"time_unit": "samples", "gaps": [gap]}
    orders = {(0, 0, 0): ("11.7", "0"), (2, 3, 1): ("36.8", "4.8"), (2, 3, 0): ("", "less")}
    for (poles, zeros, bands), paper in orders.items():
        config = method("hr-nmf", components=1, start="neutral", ar_order=poles, ma_order=zeros, neighbor_bands=bands)
        wavemend.run("decompose", {"audio": heard}, rate, config | given)
        found = wavemend.audio("component.1")[0]
        scores = [f"{snr(heard[part], found[part]):z.1f}" for part in (~lost, lost)]
        rows.append([f"{poles}, {zeros}, {bands}", *scores, *paper])
    return table(["Q_a, Q_b, P_b", "Observed part", "Gap", "The paper: observed", "The paper: gap"], rows)


EXPERIMENTS: dict[str, Callable[[Wavemend, Material], str]] = {
    experiment.__name__.replace("_", "-"): experiment for experiment in (ntf, convolutive, tsf, source_filter, hr_nmf)
}


def report(name: str, wavemend: Wavemend, material: Material) -> str:
    description = " ".join(str(inspect.getdoc(EXPERIMENTS[name])).split())
    return f"### {name}\n\n{description}\n\n{EXPERIMENTS[name](wavemend, material)}"


def on_public_recordings(trial: Trial, name: str) -> Iterator[str]:
    library = trial.library
    material = Material(
        songs=[library.songs()[0].stems(RATE)],
        dry=np.array([reader.mono(RATE, 3) for reader in library.of("speech")[:3]]),
        responses=office(library, RATE, [-45, 0, 45]),
        note=library.of("note")[0].mono(RATE, 1.4),
        resonance=library.of("resonance")[0].mono(RATE, 3),
    )
    yield report(name, trial.wavemend, material)


def section(bench: Bench) -> Paragraphs:
    yield (
        "The main experiment of each paper behind a named method, on one song, the office above, three readers, a "
        "jaw harp and a harp's note. The papers used other recordings, so compare trends and not levels. "
        "[Methods](methods.md#the-papers-experiments) says what follows from them."
    )
    for reports in bench.each(on_public_recordings, list(EXPERIMENTS)):
        yield from reports


def excerpts(paths: list[Path], seconds: float) -> Samples:
    found = [first_channel(read(path, RATE, seconds)) for path in paths]
    if short := [path for path, samples in zip(paths, found, strict=True) if len(samples) < round(seconds * RATE)]:
        raise SystemExit(f"{short[0]} must last {seconds} s")
    return np.array([samples[: round(seconds * RATE)] for samples in found])


def stereo_response(path: Path) -> Samples:
    """0.6 s of its first and its middle channel."""
    taps = read(path, RATE)[: round(0.6 * RATE)]
    if taps.ndim == 1:
        raise SystemExit(f"{path} must have two channels or more")
    return np.pad(taps[:, [0, taps.shape[1] // 2]], ((0, round(0.6 * RATE) - len(taps)), (0, 0)))


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--only", nargs="+", choices=EXPERIMENTS, default=list(EXPERIMENTS))
    arguments.add_argument("--songs", nargs="+", type=Path, help=f"folders of {'.flac, '.join(STEMS)}.flac")
    arguments.add_argument("--dry", nargs="+", type=Path, help="three to five dry sources")
    arguments.add_argument("--rooms", nargs="+", type=Path, help="a stereo response for each of those")
    arguments.add_argument("--note", type=Path, help="one decaying note")
    arguments.add_argument("--resonance", type=Path, help="a drone under a moving resonance, such as a jaw harp")
    options = arguments.parse_args()
    band = np.array(list(sounds.band(10).values()))
    dry = excerpts(options.dry, 3) if options.dry else band
    rooms = list(map(stereo_response, options.rooms) if options.rooms else map(sounds.room, range(len(dry))))
    if "convolutive" in options.only and len(rooms) < len(dry):
        arguments.error("`convolutive` needs a room response for each source")
    material = Material(
        songs=[excerpts([song / f"{stem}.flac" for stem in STEMS], 10) for song in options.songs or []] or [band],
        dry=dry,
        responses=np.array(rooms),
        note=excerpts([options.note], 1.4)[0] if options.note else sounds.melody(1.4, 131, 1.5, 0),
        resonance=excerpts([options.resonance], 3)[0] if options.resonance else sounds.wah(3),
    )
    with tempfile.TemporaryDirectory() as folder:
        for name in options.only:
            print(report(name, Wavemend(options.binary, Path(folder)), material), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
