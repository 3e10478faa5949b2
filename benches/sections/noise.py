"""Recorded noise under speech, and hiss under music."""

import numpy as np
from scipy.signal import butter, resample_poly, sosfilt

import peers
from common import Samples, gain, snr
from recordings import LEVEL, Recording
from trials import Bench, Paragraphs, Scores, Trial, qualities, speech_scores

SPEECH_RATE = 16_000
TELEPHONE_RATE = 8000
SECONDS = 6
SAMPLE_SECONDS = 2


def without_network(trial: Trial, noisy: Samples, sample: Samples, rate: int) -> dict[str, Samples]:
    return {
        "Noisy": noisy,
        "FFmpeg `afftdn`, given the level": peers.ffmpeg_in_step(noisy, rate, peers.afftdn(sample.std())),
        "noisereduce, given a sample": peers.spectral_gate(noisy, rate, sample),
        "`denoise`": trial.wavemend.repaired("denoise", noisy, rate),
        "`denoise`, given a sample": trial.wavemend.repaired("denoise", noisy, rate, noise=sample),
    }


def with_network(trial: Trial, noisy: Samples, rate: int) -> dict[str, Samples]:
    return {
        "DeepFilterNet3 alone": trial.with_network.repaired("denoise", noisy, rate, {"method": "deepfilternet3"}),
        "`denoise` with the network": trial.with_network.repaired("denoise", noisy, rate),
    }


def by_telephone(samples: Samples) -> Samples:
    band = butter(4, (300, 3400), "band", fs=TELEPHONE_RATE, output="sos")
    return np.asarray(sosfilt(band, resample_poly(samples, TELEPHONE_RATE, SPEECH_RATE)))


def speech(trial: Trial, recording: Recording) -> Scores:
    def estimates(noisy: Samples, sample: Samples, rate: int = SPEECH_RATE) -> dict[str, Samples]:
        return without_network(trial, noisy, sample, rate) | with_network(trial, noisy, rate)

    clean = recording.levelled(SPEECH_RATE, SECONDS)
    whole = trial.in_turn(trial.library.of("noise")).levelled(SPEECH_RATE, SECONDS + SAMPLE_SECONDS)
    noise, sample = np.split(whole, [len(clean)])
    for decibels in (5, 15):
        noisy = clean + gain(-decibels) * noise
        found = estimates(noisy, gain(-decibels) * sample)
        best = trial.with_network.repaired("denoise", noisy, SPEECH_RATE, {"quality": "best"})
        yield from speech_scores(clean, found | {"The same at `best`": best}, SPEECH_RATE)

    noisy = clean + gain(-10) * noise
    sample = gain(-10) * sample
    coded = peers.coded(noisy, SPEECH_RATE, "MP3 32")
    yield from qualities("MP3 32: PESQ", clean, estimates(coded, sample), SPEECH_RATE)
    narrow = estimates(by_telephone(noisy), by_telephone(sample), TELEPHONE_RATE)
    yield from qualities("Telephone: PESQ", by_telephone(clean), narrow, TELEPHONE_RATE)
    needless = {"`denoise`": trial.wavemend.repaired("denoise", clean, SPEECH_RATE)}
    yield from qualities("No noise added: PESQ", clean, needless | with_network(trial, clean, SPEECH_RATE), SPEECH_RATE)


def music(trial: Trial, recording: Recording) -> Scores:
    rate = 44_100
    length = (SECONDS + SAMPLE_SECONDS) * rate
    clean = recording.levelled(rate, SECONDS)
    white = np.fft.rfft(trial.random.standard_normal(length))
    hiss = np.fft.irfft(white * np.fft.rfftfreq(length, 1 / rate).clip(200) ** -0.25)
    for decibels in (20, 35):
        noise, sample = np.split(hiss * LEVEL / hiss.std() * gain(-decibels), [len(clean)])
        for name, estimate in without_network(trial, clean + noise, sample, rate).items():
            yield name, f"Hiss {decibels} dB down", snr(clean, estimate)


def section(bench: Bench) -> Paragraphs:
    yield (
        f"**Speech.** {SECONDS} s at 16 kHz, over an office, an aeroplane, chatter, a car, rain or a train. The noise is 5 and "
        f"15 dB down, or 10 dB for MP3 and the telephone band. The sample is its next {SAMPLE_SECONDS} s. DeepFilterNet3 alone "
        "is `method: deepfilternet3`, which takes off 30 dB at most."
    )
    yield bench.means(speech, bench.library.of("speech"))
    yield f"**Music.** {SECONDS} s with synthetic hiss, in dB."
    yield bench.means(music, bench.library.of("music"))
