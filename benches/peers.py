"""What a user would run instead of each task."""

import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import soundfile
from pyroomacoustics.bss import ilrma
from scipy.signal import istft, stft
from sklearn.decomposition import non_negative_factorization

from common import Samples, read


def ffmpeg(samples: Samples, rate: int, audio_filter: str, options: str = "") -> Samples:
    with tempfile.TemporaryDirectory() as folder:
        soundfile.write(Path(folder, "in.wav"), samples, rate, subtype="FLOAT")
        # Overlap-save, because the default overlap-add of FFmpeg 5.1 damages the signal.
        command = f"ffmpeg -v error -i in.wav -af {audio_filter}=method=save{options} -c:a pcm_f32le out.wav"
        subprocess.run(command.split(), check=True, cwd=folder)
        filtered = read(Path(folder, "out.wav"))[: len(samples)]
    return np.concatenate([filtered, samples[len(filtered) :]])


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
    data, random = np.abs(spectrogram(mixture, window)), np.random.default_rng(0)
    gates = sounding.take(np.arange(len(data)) * window // 4, axis=1, mode="clip").T.repeat(10, axis=1)
    start = {
        "W": (gates * random.uniform(0.5, 1.5, gates.shape)).astype(np.float32),
        "H": random.uniform(0, data.mean(), (gates.shape[1], data.shape[1])).astype(np.float32),
    }
    return masked(mixture, *nmf(data, gates.shape[1], 1, 100, init="custom", **start), len(sounding))


def decompose(mixture: Samples, window: int, components: int) -> Samples:
    return masked(mixture, *nmf(np.abs(spectrogram(mixture, window)), components, 1, 100), components)


def separate_blindly(mixture: Samples, window: int) -> Samples:
    """By pyroomacoustics' ILRMA: each source as the first microphone hears it."""
    np.random.seed(0)
    return signals(ilrma(spectrogram(mixture, window) * window, n_iter=100) / window, len(mixture))
