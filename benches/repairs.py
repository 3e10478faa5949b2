"""Gaps, clicks, noise and hum in real recordings, tidy and as they arrive, and what is done to clean ones."""

from functools import partial

import numpy as np
from pystoi import stoi
from scipy.signal import butter, resample_poly, sosfilt

import damage
import peers
from common import Config, Samples, read, snr, speech_quality
from recordings import Recording
from trials import Bench, Paragraphs, Scores, Trial, gain_scores

RATE, SPEECH_RATE = 48_000, 16_000
CODINGS = ("Uncoded", "MP3 160", "AAC 96", "Opus 96")
EVERYTHING: Config = {"include": ["dehum", "denoise"]}


def marks(lost: Samples) -> Config:
    """The config that marks where `lost` is not zero."""
    edges = np.flatnonzero(np.diff(lost != 0, prepend=False, append=False)).reshape(-1, 2).tolist()
    return {"time_unit": "samples", "gaps": [{"start": start, "end": end} for start, end in edges]}


def speech_scores(name: str, clean: Samples, estimate: Samples, rate: int, case: str = "") -> Scores:
    yield name, f"{case}PESQ", speech_quality(clean, estimate, rate)
    yield name, f"{case}STOI, %", 100 * stoi(clean, estimate, rate)
    yield name, f"{case}dB", snr(clean, estimate)


def marked_gaps(trial: Trial, recording: Recording) -> Scores:
    rate = 44_100
    clean = recording.levelled(rate, 6)
    configs = {"`ar`, gap-wise Janssen": {"method": "ar"}, "`fast`": {"quality": "fast"}, "`balanced`": {}}
    for milliseconds in (20, 40, 80):
        kept = damage.with_dropouts(np.ones(len(clean)), 4, milliseconds * rate // 1000, trial.random)
        for name, config in configs.items():
            filled = trial.wavemend.repaired("inpaint", clean * kept, rate, marks(1 - kept) | config)
            yield name, f"{milliseconds} ms", snr(clean[kept == 0], filled[kept == 0])


def dropouts(trial: Trial, recording: Recording) -> Scores:
    clean = recording.levelled(RATE, 4)
    kept = damage.with_dropouts(np.ones(len(clean)), 4, RATE // 50, trial.random)
    cases = {coding: peers.coded(clean * kept, RATE, coding) for coding in CODINGS}
    cases["Dithered"] = np.round(32768 * clean * kept + trial.random.triangular(-1, 0, 1, len(clean))) / 32768
    for case, arrived in cases.items():
        yield "`restore`", case, snr(clean[kept == 0], trial.wavemend.repaired("restore", arrived, RATE)[kept == 0])


def packets(trial: Trial, recording: Recording) -> Scores:
    rate, packet = SPEECH_RATE, SPEECH_RATE // 50
    clean = recording.levelled(rate, 8)
    lengths, pauses = packet * trial.random.choice([1, 1, 2, 3], 99), packet * trial.random.integers(6, 24, 99)
    lost = np.zeros(len(clean))
    for end, length in zip(np.cumsum(lengths + pauses), lengths, strict=True):
        lost[end - length : end] = end < 7.5 * rate
    damaged = clean * (1 - lost)
    estimates = {
        "Damaged": damaged,
        "`ar`, marked": trial.wavemend.repaired("inpaint", damaged, rate, marks(lost) | {"method": "ar"}),
        "`inpaint`, marked": trial.wavemend.repaired("inpaint", damaged, rate, marks(lost)),
        "`restore`, unmarked": trial.wavemend.repaired("restore", damaged, rate),
    }
    for name, estimate in estimates.items():
        yield from speech_scores(name, clean, estimate, rate)


def gaps_section(bench: Bench) -> Paragraphs:
    pieces = bench.library.of("music")
    yield (
        "**Marked gaps,** four in up to 6 s of each piece and each excerpt of the declipping survey, at 44.1 kHz. The dB "
        "within the gaps, where silence scores 0."
    )
    yield bench.means(marked_gaps, pieces + bench.library.of("survey"))
    yield "**Dropouts as they arrive,** unmarked: four of 20 ms in 4 s of each piece at 48 kHz. The dB within them."
    yield bench.means(dropouts, pieces)
    yield "**Lost packets.** About a tenth of the 20 ms packets in 8 s of each reader, in runs of up to three."
    yield bench.means(packets, bench.library.of("speech"))


def clicks(trial: Trial, recording: Recording) -> Scores:
    clean, discs = recording.levelled(RATE, 4), damage.disc_clicks(trial.library, RATE)
    damaged = clean + damage.under(clean, discs[trial.random.integers(len(discs))], 10)
    clean, damaged = (0.7 * part / np.abs(damaged).max() for part in (clean, damaged))
    cases = {"Synthetic": (clean, damage.with_clicks(clean, 80, 1.5 * clean.std(), trial.random), RATE)}
    cases |= {coding: (clean, peers.coded(damaged, RATE, coding), RATE) for coding in CODINGS}
    doubled = [resample_poly(part, 2, 1, window=("kaiser", 14)) for part in (clean, damaged)]
    cases["Resampled to 96 kHz"] = doubled[0], doubled[1], 2 * RATE
    for case, (truth, arrived, rate) in cases.items():
        theirs = max(snr(truth, peers.ffmpeg(arrived, rate, f"{peers.ADECLICK}:threshold={at}")) for at in (2, 6))
        yield "FFmpeg `adeclick`", case, theirs - snr(truth, arrived)
        yield "`declick`", case, snr(truth, trial.wavemend.repaired("declick", arrived, rate)) - snr(truth, arrived)


def clicks_section(bench: Bench) -> Paragraphs:
    yield (
        "The gain in dB on 4 s of each piece at 48 kHz. The synthetic clicks are twenty decaying bursts of noise a "
        "second, which is what `declick` assumes. The others come from two real discs, on which the defaults were tuned, "
        "and lie 10 dB under the music. FFmpeg gets the better of its thresholds 2 and 6 for each file."
    )
    yield bench.means(clicks, bench.library.of("music"))


def denoised(trial: Trial, noisy: Samples, sample: Samples, rate: int) -> dict[str, Samples]:
    return {
        "Noisy": noisy,
        "FFmpeg `afftdn`, given the level": peers.ffmpeg_in_step(noisy, rate, peers.afftdn(sample.std())),
        "noisereduce, given a sample": peers.spectral_gate(noisy, rate, sample),
        "`denoise`": trial.wavemend.repaired("denoise", noisy, rate),
        "`denoise`, given a sample": trial.wavemend.repaired("denoise", noisy, rate, noise=sample),
    }


def by_network(trial: Trial, noisy: Samples, rate: int) -> dict[str, Samples]:
    return {
        "DeepFilterNet3 alone": trial.with_network.repaired("denoise", noisy, rate, {"method": "deepfilternet3"}),
        "`denoise` with the network": trial.with_network.repaired("denoise", noisy, rate),
        "`denoise` with the network, `best`": trial.with_network.repaired("denoise", noisy, rate, {"quality": "best"}),
    }


def speech_noise(trial: Trial, recording: Recording) -> Scores:
    rate = SPEECH_RATE
    clean = recording.levelled(rate, 5)
    for source in trial.library.of("noise", recording.tuned):
        for level in (5, 15):
            noise = source.levelled(rate, 7) * 10 ** (-level / 20)
            for coding, case in (("Uncoded", ""), ("MP3 32", "After MP3 32: ")):
                noisy = peers.coded(clean + noise[: len(clean)], rate, coding)
                estimates = denoised(trial, noisy, noise[len(clean) :], rate) | by_network(trial, noisy, rate)
                for name, estimate in estimates.items():
                    yield from speech_scores(name, clean, estimate, rate, case)


def other_speech(trial: Trial, recording: Recording) -> Scores:
    clean = recording.levelled(SPEECH_RATE, 5)
    noisy = clean + damage.under(clean, trial.library.of("noise", recording.tuned)[0].levelled(SPEECH_RATE, 5), 10)
    band = butter(4, (300, 3400), "band", fs=8000, output="sos")
    narrow_clean, narrow_noisy = sosfilt(band, resample_poly([clean, noisy], 1, 2, axis=1))
    cases = {
        "PESQ: no noise added": (clean, clean, SPEECH_RATE),
        "PESQ: noisy, 40 dB quieter": (0.01 * clean, 0.01 * noisy, SPEECH_RATE),
        "PESQ: noisy, by telephone": (narrow_clean, narrow_noisy, 8000),
    }
    for case, (truth, given, rate) in cases.items():
        estimates = {"As given": given, "`denoise`": trial.wavemend.repaired("denoise", given, rate)}
        for name, estimate in (estimates | by_network(trial, given, rate)).items():
            yield name, case, speech_quality(truth, estimate, rate)


def music_noise(trial: Trial, recording: Recording) -> Scores:
    rate = 44_100
    clean = recording.levelled(rate, 6)
    white = np.fft.rfft(trial.random.standard_normal(8 * rate))
    hiss = np.fft.irfft(white * np.fft.rfftfreq(8 * rate, 1 / rate).clip(200) ** -0.25)
    for level in (20, 35):
        noise = hiss * clean.std() / hiss.std() * 10 ** (-level / 20)
        for name, estimate in denoised(trial, clean + noise[: len(clean)], noise[len(clean) :], rate).items():
            yield name, f"Hiss {level} dB down", snr(clean, estimate)
            yield name, f"At {level} dB: files made 1 dB worse or more, %", 100 * (snr(clean, estimate) < level - 1)


def noise_section(bench: Bench) -> Paragraphs:
    yield (
        "**Speech.** 5 s of each reader at 16 kHz, with each noise 5 and 15 dB under it: a city and rain for the tuned "
        "readers, a train and a coffee shop for the others. The sample is the next 2 s of the noise. "
        "DeepFilterNet3 alone is `method: deepfilternet3`, which takes off 30 dB at most, as `denoise` does."
    )
    yield bench.means(speech_noise, bench.library.of("speech"))
    yield "The same readers as they are, and with the first noise 10 dB down. A telephone passes 300 to 3400 Hz, at 8 kHz."
    yield bench.means(other_speech, bench.library.of("speech"))
    yield "**Music.** 6 s of each piece at 44.1 kHz with synthetic hiss, in dB."
    yield bench.means(music_noise, bench.library.of("music"))


def hum(trial: Trial, recording: Recording, speech: bool) -> Scores:
    rate = SPEECH_RATE
    clean, fine = recording.levelled(rate, 10), trial.library.of("hum")[0].mono(8 * rate, 13)
    sway = 1 + 0.001 * np.sin(0.7 * np.arange(len(clean)) / rate)
    steady, drifting = (
        clean + damage.under(clean, np.interp(8 * np.cumsum(speeds), np.arange(len(fine)), fine), 10)
        for speeds in (np.ones(len(clean)), 1.2 * sway)
    )
    cases = {"Steady": (steady, 50), "Drifting": (drifting, 60)}
    for case, (humming, pitch) in (cases | {"Steady, MP3 48": (peers.coded(steady, rate, "MP3 48"), 50)}).items():
        estimates = {
            "eight notch filters": peers.notches(humming, rate, pitch),
            "`dehum`": trial.wavemend.repaired("dehum", humming, rate),
        }
        yield from gain_scores(case, clean, humming, estimates, rate, speech)


def hum_section(bench: Bench) -> Paragraphs:
    yield (
        "One recorded hum, on which the defaults were tuned, 10 dB under up to 10 s of each reader and piece at 16 kHz: "
        "steady at 50 Hz, and played at 60 Hz with a drift of 0.1 %. First the readers, then the pieces."
    )
    for role in ("speech", "music"):
        yield bench.means(partial(hum, speech=role == "speech"), bench.library.of(role))


def all_five(trial: Trial, recording: Recording) -> Scores:
    clean = recording.levelled(RATE, 10)
    damaged = damage.with_all_five(clean, RATE, trial.library.of("noise", recording.tuned)[0], trial.library)
    for coding, case in (("Uncoded", ""), ("MP3 96", "After MP3 96: ")):
        arrived = peers.coded(damaged, RATE, coding)
        estimates = {
            "Damaged": arrived,
            "FFmpeg's chain": peers.ffmpeg_in_step(arrived, RATE, peers.chain(damage.noise_level(clean))),
            "`restore`": trial.wavemend.repaired("restore", arrived, RATE, EVERYTHING),
        }
        for name, estimate in estimates.items():
            yield from speech_scores(name, clean, estimate, RATE, case)


def all_five_section(bench: Bench) -> Paragraphs:
    yield (
        f"10 s of each reader at 48 kHz, with {damage.ALL_FIVE}. `restore` includes `dehum` and `denoise`. FFmpeg's chain "
        "is `adeclip`, `adeclick`, eight `bandreject` filters and `afftdn`, which is given the noise's level."
    )
    yield bench.means(all_five, bench.library.of("speech"))


def harm(trial: Trial, recording: Recording) -> Scores:
    clean = 0.7 * read(recording.file, RATE, 8, recording.start)
    for coding in ("Uncoded", "MP3 160", "Opus 32"):
        arrived = peers.coded(clean, RATE, coding).astype(np.float32).astype(float)
        warnings = trial.wavemend.run("restore", {"audio": arrived}, RATE, {})["warnings"]
        restored = trial.wavemend.audio("restored")[0]
        yield coding, "Files changed, %", 100 * bool(np.any(restored != arrived))
        yield coding, "Samples changed, per million", 1e6 * float(np.mean(restored != arrived))
        if np.any(restored != arrived):
            yield coding, "The changed files, dB", snr(arrived, restored)
        suspected = any(warning["code"].startswith("suspected-") for warning in warnings)
        yield coding, "Files with suspected damage, %", 100 * suspected


def harm_section(bench: Bench) -> Paragraphs:
    recordings = bench.library.of("fresh")
    yield (
        f"What `restore` does to recordings to which no damage was added: up to 8 s of {len(recordings)} of many kinds, "
        "by makers whom no classifier has learnt from, with all their channels, at 48 kHz. Every change counts as harm "
        "here, though a recording may have ticks of its own."
    )
    yield bench.means(harm, recordings)
