"""What a user would run instead of each task."""

import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import soundfile
from nara_wpe.wpe import wpe
from noisereduce import reduce_noise
from pyroomacoustics.bss import ilrma
from scipy.signal import correlate, filtfilt, iirnotch, istft, stft
from sklearn.decomposition import non_negative_factorization

from common import Samples, read

FLOAT_WAV = "-c:a pcm_f32le out.wav"
# Overlap-save, because the default overlap-add of FFmpeg 5.1 damages the signal.
ADECLIP = "adeclip=method=save"
ADECLICK = "adeclick=method=save"


def through_ffmpeg(samples: Samples, rate: int, *steps: str) -> Samples:
    """Each step is the options and the name of an output, which the next step reads."""
    with tempfile.TemporaryDirectory() as folder:
        name = "in.wav"
        soundfile.write(Path(folder, name), samples, rate, subtype="FLOAT")
        for step in steps:
            subprocess.run(f"ffmpeg -v error -i {name} {step}".split(), check=True, cwd=folder)
            name = step.split()[-1]
        result = read(Path(folder, name))[: len(samples)]
    return np.concatenate([result, samples[len(result) :]])


def ffmpeg(samples: Samples, rate: int, filters: str) -> Samples:
    return through_ffmpeg(samples, rate, f"-af {filters} {FLOAT_WAV}")


def ffmpeg_in_step(samples: Samples, rate: int, filters: str) -> Samples:
    """With the filters' delay taken off."""
    late = ffmpeg(np.pad(samples, (0, rate)), rate, filters)
    delay = int(np.argmax(correlate(late[: 3 * rate + rate // 10], samples[: 3 * rate], "valid")))
    return late[delay:][: len(samples)]


def afftdn(noise_level: float) -> str:
    """The filter, told the noise's RMS."""
    return f"afftdn=nr=20:nf={np.clip(20 * np.log10(noise_level), -80, -20):.0f}"


def chain(noise_level: float) -> str:
    """FFmpeg's filters for clipping, clicks, hum of 50 Hz and noise. It has none for dropouts."""
    rejects = [f"bandreject=f={50 * harmonic}:t=h:w=3" for harmonic in range(1, 9)]
    return ",".join([ADECLIP, ADECLICK, *rejects, afftdn(noise_level)])


def coded(samples: Samples, rate: int, coding: str) -> Samples:
    """`coding` is "Uncoded", or a codec and its kbit/s, as in "AAC 64". Opus needs a `rate` of 48 kHz."""
    if coding == "Uncoded":
        return samples
    codec, kilobits = coding.split()
    encoder, suffix = {"MP3": ("libmp3lame", "mp3"), "AAC": ("aac", "m4a"), "Opus": ("libopus", "opus")}[codec]
    return through_ffmpeg(samples, rate, f"-c:a {encoder} -b:a {kilobits}k coded.{suffix}", FLOAT_WAV)


def spectral_gate(noisy: Samples, rate: int, noise: Samples) -> Samples:
    return np.asarray(reduce_noise(noisy, rate, stationary=True, y_noise=noise, prop_decrease=0.9))


def notches(samples: Samples, rate: int, pitch: float) -> Samples:
    """3 Hz wide at each of eight harmonics, run both ways so that they shift no phase."""
    for frequency in pitch * np.arange(1, 9):
        samples = filtfilt(*iirnotch(frequency, frequency / 3, rate), samples)
    return samples


def weighted_prediction(samples: Samples) -> Samples:
    """NARA-WPE for one channel at 16 kHz, with frames of 32 ms. Its filter spans 0.3 s, from 48 ms on."""
    bands = spectrogram(samples, 512).T[:, None]
    return np.asarray(signals(wpe(bands, taps=37, delay=6).transpose(2, 0, 1), len(samples))[0])


def nmf(data: Samples, rank: int, beta: float, iterations: int, **start: object) -> tuple[Samples, Samples]:
    """scikit-learn's multiplicative updates, in single precision: (activations, spectra)."""
    options = {"init": "random", "solver": "mu", "tol": 0, "random_state": 0} | start
    with warnings.catch_warnings(action="ignore"):
        found = non_negative_factorization(
            data.astype(np.float32), n_components=rank, beta_loss=beta, max_iter=iterations, **options
        )
    return found[0], found[1]


def spectrogram(samples: Samples, window: int) -> Samples:
    """Frames × bins, and then channels if there are several."""
    return np.asarray(stft(samples.T, nperseg=window, noverlap=window * 3 // 4)[2].T)


def signals(spectrograms: Samples, length: int) -> Samples:
    """From frames × bins × sources to sources × samples."""
    return np.asarray(istft(spectrograms.T, noverlap=(spectrograms.shape[1] - 1) * 3 // 2)[1][:, :length])


def masked(mixture: Samples, activations: Samples, spectra: Samples, parts: int) -> Samples:
    pairs = zip(np.hsplit(activations, parts), np.vsplit(spectra, parts), strict=True)
    models = np.stack([left @ right for left, right in pairs], axis=-1)
    whole = spectrogram(mixture, 2 * (spectra.shape[1] - 1))[..., None]
    return signals(whole * (models / (models.sum(-1, keepdims=True) + 1e-20)), len(mixture))


def learn(example: Samples, window: int) -> Samples:
    return nmf(np.abs(spectrogram(example, window)), 20, 1, 100)[1]


def separate_by_examples(mixture: Samples, examples: Samples, window: int = 4096) -> Samples:
    spectra = np.vstack([learn(example, window) for example in examples])
    activations, _ = nmf(np.abs(spectrogram(mixture, window)), len(spectra), 1, 100, H=spectra, update_H=False)
    return masked(mixture, activations, spectra, len(examples))


def separate_by_marks(mixture: Samples, sounding: Samples, window: int = 2048) -> Samples:
    """`sounding` is sources × samples: one where the source may sound, and otherwise zero."""
    data = np.abs(spectrogram(mixture, window))
    random = np.random.default_rng(0)
    gates = sounding.take(np.arange(len(data)) * window // 4, axis=1, mode="clip").T.repeat(10, axis=1)
    start = {
        "W": (gates * random.uniform(0.5, 1.5, gates.shape)).astype(np.float32),
        "H": random.uniform(0, data.mean(), (gates.shape[1], data.shape[1])).astype(np.float32),
    }
    return masked(mixture, *nmf(data, gates.shape[1], 1, 100, init="custom", **start), len(sounding))


def separate_blindly(mixture: Samples, window: int) -> Samples:
    """By pyroomacoustics' ILRMA: each source as the first microphone hears it."""
    np.random.seed(0)
    return signals(ilrma(spectrogram(mixture, window) * window, n_iter=100) / window, len(mixture))
