"""What a user would run instead of each task. Every function works in a folder of `speed.py`'s inputs."""

import subprocess
import time
import warnings
from pathlib import Path

import numpy as np
from pyroomacoustics.bss import ilrma
from scipy.signal import istft, stft
from sklearn.decomposition import non_negative_factorization

from sounds import STEMS, Samples, read, write


def ffmpeg(folder: Path, name: str, audio_filter: str) -> None:
    # Overlap-save, because the default overlap-add of FFmpeg 5.1 damages the signal.
    command = f"ffmpeg -v error -y -i {name} -af {audio_filter}=method=save -c:a pcm_f32le peer.wav"
    subprocess.run(command.split(), check=True, cwd=folder)


def nmf(data: Samples, rank: int, beta: float, iterations: int, **start: object) -> tuple[Samples, Samples]:
    """scikit-learn's multiplicative updates, in single precision: (activations, spectra)."""
    options = {"init": "random", "solver": "mu", "tol": 0, "random_state": 0} | start
    with warnings.catch_warnings(action="ignore"):
        found = non_negative_factorization(
            data.astype(np.float32), n_components=rank, beta_loss=beta, max_iter=iterations, **options
        )
    return found[0], found[1]


def nmf_iteration(beta: float) -> float:
    """The seconds of one iteration on the problem of the NMF kernels, without those of the start and the end."""
    data = np.random.default_rng(0).uniform(0.01, 1.01, (4000, 2049))

    def seconds(iterations: int) -> float:
        began = time.perf_counter()
        nmf(data, 32, beta, iterations)
        return time.perf_counter() - began

    few, many = (min(seconds(iterations) for _ in range(2)) for iterations in (2, 22))
    return (many - few) / 20


def spectrogram(path: Path, window: int) -> Samples:
    """Frames × bins, and then channels if there are several."""
    return np.asarray(stft(read(path).T, nperseg=window, noverlap=window * 3 // 4)[2].T)


def write_masked(folder: Path, mixture: Samples, models: list[Samples]) -> None:
    total, window = np.sum(models, axis=0) + 1e-20, 2 * (mixture.shape[1] - 1)
    for model in models:
        write(folder / "peer.wav", istft((mixture * (model / total)).T, noverlap=window * 3 // 4)[1])


def learn(folder: Path, name: str, window: int = 5760) -> Samples:
    return nmf(np.abs(spectrogram(folder / name, window)), 20, 1, 100)[1]


def separate_by_examples(folder: Path) -> None:
    spectra = [learn(folder, f"{stem}-example.wav", 4096) for stem in STEMS]
    mixture = spectrogram(folder / "mix.wav", 4096)
    activations, _ = nmf(np.abs(mixture), 20 * len(STEMS), 1, 100, H=np.vstack(spectra), update_H=False)
    parts = zip(np.hsplit(activations, len(STEMS)), spectra, strict=True)
    write_masked(folder, mixture, [left @ right for left, right in parts])


def decompose(folder: Path) -> None:
    mixture = spectrogram(folder / "mix.wav", 2880)
    activations, spectra = nmf(np.abs(mixture), 8, 1, 100)
    write_masked(folder, mixture, [np.outer(left, right) for left, right in zip(activations.T, spectra, strict=True)])


def separate_blindly(folder: Path, window: int = 8192) -> None:
    np.random.seed(0)
    separated = ilrma(spectrogram(folder / "room.wav", window) * window, n_iter=100) / window
    write(folder / "peer.wav", istft(separated.T, noverlap=window * 3 // 4)[1].T)
