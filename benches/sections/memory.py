"""Each task's peak memory at two lengths."""

from common import output_of
from sections.long_recording import write_recording
from trials import Bench, Paragraphs, Scores, Trial, means_table

MINUTES = (1, 3)
COMMANDS = (
    "decompose --param components=2",
    "restore --include dehum,denoise",
    "separate --split voice",
    "denoise --content speech --network deepfilternet3",
    "analyze",
)


def peak(trial: Trial, command: str) -> Scores:
    """GNU time measures it, as a direct child's count would start from this process's own."""
    wavemend = trial.with_network
    timing = ["time", "--format", "%M", "--output", "kibibytes"]
    flags = ["--threads", 2, "--force", "--networks", wavemend.networks]
    for minutes in MINUTES:
        write_recording(wavemend.folder / "long.wav", trial.library, minutes)
        output_of(*timing, wavemend.binary, *command.split(), "long.wav", *flags, folder=wavemend.folder)
        yield f"`{command}`", f"{minutes} min", int((wavemend.folder / "kibibytes").read_text()) / 1024


def section(bench: Bench) -> Paragraphs:
    yield (
        "The command line's peak in MiB for that recording, on two threads. `decompose` holds the whole recording, and "
        "the others work in blocks."
    )
    yield means_table(bench.scores(peak, COMMANDS), decimals=0)
