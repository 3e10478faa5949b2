"""Measures quality and speed on public recordings, and writes docs/results.md.

Given the names of sections, it rewrites those and keeps the others. Given none, it runs all but `long-recording`,
and `fleet` only beside PostgreSQL, as under `.ci/servers`. It wants an idle machine.
"""

import os
import platform
import re
import sys
import time
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

import codec_rates
import declipping
import episode
import fleet_load
import long_recording
import memory
import papers
import queue_load
import repairs
import separation
import songs
import speed
import tones_and_rooms
from common import ROOT, absolute, output_of, parser, table
from recordings import Library
from trials import Bench, Paragraphs

SECTIONS: dict[str, Callable[[Bench], Paragraphs]] = {
    "Clipping": declipping.section,
    "Gaps": repairs.gaps_section,
    "Clicks": repairs.clicks_section,
    "Noise": repairs.noise_section,
    "Hum": repairs.hum_section,
    "Tones": tones_and_rooms.tones_section,
    "Reverberation": tones_and_rooms.reverberation_section,
    "All five repairs": repairs.all_five_section,
    "Clean recordings": repairs.harm_section,
    "Songs": songs.section,
    "Separation": separation.guided_section,
    "Rooms": separation.rooms_section,
    "Bleed": separation.bleed_section,
    "Levels": episode.level_section,
    "Episodes": episode.mix_section,
    "Codec": codec_rates.section,
    "Papers": papers.section,
    "Speed": speed.section,
    "Memory": memory.section,
    "Long recording": long_recording.section,
    "Queue": queue_load.section,
    "Fleet": fleet_load.section,
}
TITLES = {title.lower().replace(" ", "-"): title for title in SECTIONS}

INTRODUCTION = """\
# Results

`benches/run results` writes this page, and `benches/run results speed` one section of it. It needs Python 3.11, FFmpeg
and GNU time, and downloads the recordings of [`benches/recordings.csv`](../benches/recordings.csv), which credits them.
The section on noise needs `wavemend networks add deepfilternet3`. Only rows that name the network use it.

- **Tuned** recordings are among those that the defaults were chosen on. Nothing was chosen on the **untuned** ones,
  though the classifiers learnt from other recordings by some of their makers. The sets are small and hold
  different sounds, so compare methods within a set.
- **dB** is the plain signal-to-error ratio, and a **gain** is its rise over the damaged recording. **PESQ** (wide-band,
  from 1 to 4.6) estimates the quality of speech, and **STOI** how much of it can be understood. Nobody listened.
- A recording is its first channel, and a task has its defaults, unless the text says otherwise. A number after a codec
  is its kbit/s, through FFmpeg's encoder.
"""


def setting(binary: Path) -> str:
    processor = Path("/proc/cpuinfo").read_text()
    model = next(iter(re.findall(r"model name\s*: (.*)", processor)), platform.machine())
    vectors = [
        name for flag, name in (("avx512f", "AVX-512"), ("avx2", "AVX2"), ("asimd", "NEON")) if flag in processor
    ]
    peers = [f"{name} {version(name)}" for name in ("noisereduce", "pyroomacoustics", "scikit-learn", "pesq", "pystoi")]
    ffmpeg = re.findall(r"version ([^\s-]+)", output_of("ffmpeg", "-version"))[0]
    machine = ", ".join([model, f"{len(os.sched_getaffinity(0))} cores", *vectors[:1]])
    row = [machine, output_of(binary, "--version").split()[-1], ", ".join([f"FFmpeg {ffmpeg}", *peers])]
    return table(["Machine", "Wavemend", "Other tools"], [row])


def stored_sections(page: Path, measured_with: str) -> dict[str, str] | None:
    """By title; or None if they come from another machine or other versions."""
    if not page.exists():
        return {}
    head, *parts = re.split(r"^## (.*)\n", page.read_text(encoding="utf-8"), flags=re.MULTILINE)
    return dict(zip(parts[::2], map(str.strip, parts[1::2]), strict=True)) if measured_with in head else None


def usual_names() -> list[str]:
    left_out = {"long-recording"} | (set() if "WAVEMEND_TEST_POSTGRES" in os.environ else {"fleet"})
    return [name for name in TITLES if name not in left_out]


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("names", nargs="*", metavar="SECTION", help=", ".join(TITLES))
    arguments.add_argument("--recordings", type=absolute, default=ROOT / "target/recordings", help="the cache folder")
    arguments.add_argument("--before", type=absolute, metavar="BINARY", help="an earlier build, to time `speed` beside")
    arguments.add_argument("--minutes", type=float, default=180, help="the length of `long-recording`")
    arguments.add_argument("--networks", type=absolute, default=Path.home() / ".local/share/wavemend/networks")
    arguments.add_argument("--output", type=absolute, default=ROOT / "docs/results.md")
    options = arguments.parse_args()
    if unknown := set(options.names) - set(TITLES):
        arguments.error(f"there is no section {unknown.pop()!r}; there are {', '.join(TITLES)}")
    if options.minutes < 1:
        arguments.error("--minutes must be at least 1")

    measured_with = setting(options.binary)
    sections = stored_sections(options.output, measured_with)
    if sections is None:
        if options.names:
            arguments.error(f"{options.output} is from another machine or other versions: run all, or give --output")
        print(f"{options.output} is from another machine or other versions, so none of it is kept", file=sys.stderr)
        sections = {}

    # An installed network must not change the figures that do not name it.
    os.environ["WAVEMEND_NETWORKS"] = "/nonexistent"
    bench = Bench(options.binary, Library(options.recordings), options.before, options.minutes, options.networks)
    for name in options.names or usual_names():
        began = time.monotonic()
        sections[TITLES[name]] = "\n\n".join(SECTIONS[TITLES[name]](bench))
        body = "".join(f"\n## {title}\n\n{sections[title]}\n" for title in SECTIONS if title in sections)
        options.output.write_text(f"{INTRODUCTION}\n{measured_with}\n{body}", encoding="utf-8")
        print(f"{name}: {time.monotonic() - began:.0f} s", file=sys.stderr)


if __name__ == "__main__":
    main()
