"""Measures quality and speed on public recordings, and writes docs/results.md. It wants an idle machine.

Given the names of sections, it measures those and keeps the others. A section that fails is marked so on the page,
and the others still run. `fleet` needs PostgreSQL, as under `.ci/servers`.
"""

import argparse
import os
import platform
import re
import sys
import time
import traceback
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

import papers
from common import ROOT, absolute, output_of, parser
from recordings import Library
from sections import (
    all_five,
    bleed,
    clicks,
    clipping,
    codec,
    episodes,
    fleet_load,
    gaps,
    harm,
    hum,
    levels,
    long_recording,
    memory,
    noise,
    queue_load,
    reverberation,
    rooms,
    separation,
    songs,
    speed,
)
from summary import anchor, summary
from trials import Bench, Paragraphs

SECTIONS: dict[str, Callable[[Bench], Paragraphs]] = {
    "Clean recordings": harm.section,
    "Clipping": clipping.section,
    "Gaps": gaps.section,
    "Clicks": clicks.section,
    "Hum": hum.section,
    "Tones": hum.tones_section,
    "Noise": noise.section,
    "Reverberation": reverberation.section,
    "All five repairs": all_five.section,
    "Speed": speed.section,
    "Long recording": long_recording.section,
    "Memory": memory.section,
    "Levels": levels.section,
    "Episodes": episodes.section,
    "Bleed": bleed.section,
    "Songs": songs.section,
    "Separation": separation.section,
    "Rooms": rooms.section,
    "Codec": codec.section,
    "Papers": papers.section,
    "Queue": queue_load.section,
    "Fleet": fleet_load.section,
}
TITLES = {anchor(title): title for title in SECTIONS}
PEERS = ("noisereduce", "nara-wpe", "pyroomacoustics", "scikit-learn", "pesq", "pystoi")
FAILED = "Not measured: this section failed in the last run."

OPENING = """\
# Results

Wavemend beside the free tools that you might use instead. Nothing in it was fitted or tuned on these recordings, except
for the [declipping survey](#clipping). The damage was added to them, and nobody listened.
"""

METHOD = """\
- **dB** is the ratio of the clean sound to the error that is left. A **gain** is how much a repair raises it.
- **PESQ** estimates the quality of speech, from 1 to 4.6. **STOI** estimates how much of it can be understood.
- A clean file counts as **harmed** if the change is less than 40 dB under its sound.
- Figures are means. Unless a section says otherwise, they are for the first channel of {readers} readers or {pieces} pieces of
  music, with default settings. Most of the music was published as MP3 or Vorbis. "MP3 160" means coded at 160 kbit/s
  after the damage.
- Most readers are from LibriSpeech, and the built-in models learnt from others of its readers. Only rows that name the
  network use DeepFilterNet3, whose makers may have trained it on some of these readers or noises.

`benches/run results` writes this page, and `benches/run results speed` one section. It needs Python 3.11, FFmpeg, GNU time
and `wavemend networks add deepfilternet3`. It downloads the recordings that [`benches/recordings.csv`](../benches/recordings.csv) credits.
"""


def setting(binary: Path) -> str:
    """The machine and the versions, in a sentence."""
    processor = Path("/proc/cpuinfo").read_text()
    model = next(iter(re.findall(r"model name\s*: (.*)", processor)), platform.machine())
    vector_names = {"avx512f": "AVX-512", "avx2": "AVX2", "asimd": "NEON"}
    vectors = [name for flag, name in vector_names.items() if flag in processor]
    machine = ", ".join([model, f"{len(os.sched_getaffinity(0))} cores", *vectors[:1]])
    ffmpeg = re.findall(r"version ([^\s-]+)", output_of("ffmpeg", "-version"))[0]
    peers = ", ".join(f"{name} {version(name)}" for name in PEERS)
    own_version = output_of(binary, "--version").split()[-1]
    return f"This run: Wavemend {own_version} on {machine}, with FFmpeg {ffmpeg}, {peers}."


def stored_sections(page: Path, measured_with: str) -> dict[str, str]:
    """By title."""
    if not page.exists():
        return {}
    head, *parts = re.split(r"^## (.*)\n", page.read_text(encoding="utf-8"), flags=re.MULTILINE)
    if measured_with not in head:
        raise SystemExit(f"{page} is from another machine or other versions: run all sections, or give --output")
    return dict(zip(parts[::2], map(str.strip, parts[1::2]), strict=True))


def page_text(sections: dict[str, str], library: Library, measured_with: str) -> str:
    method = METHOD.format(readers=len(library.rows("speech")), pieces=len(library.rows("music")))
    body = "".join(f"\n## {title}\n\n{sections[title]}\n" for title in SECTIONS if title in sections)
    return f"{OPENING}\n{summary(sections)}\n\n{method}\n{measured_with}\n{body}"


def measured(title: str, bench: Bench) -> str:
    try:
        return "\n\n".join(SECTIONS[title](bench))
    except (Exception, SystemExit):  # noqa: BLE001
        # Whatever went wrong, the other sections are still worth their minutes.
        traceback.print_exc()
        return FAILED


def parse_options() -> argparse.Namespace:
    arguments = parser(__doc__)
    arguments.add_argument("names", nargs="*", metavar="SECTION", help=", ".join(TITLES))
    arguments.add_argument("--recordings", type=absolute, default=ROOT / "target/recordings", help="the cache folder")
    arguments.add_argument("--networks", type=absolute, default=Path.home() / ".local/share/wavemend/networks")
    arguments.add_argument("--before", type=absolute, metavar="BINARY", help="an earlier build, to time `speed` beside")
    arguments.add_argument("--before-name", default="An earlier build", help="what the page calls that build")
    arguments.add_argument("--minutes", type=int, nargs="+", default=[10], help="the lengths of `long-recording`")
    arguments.add_argument("--output", type=absolute, default=ROOT / "docs/results.md")
    options = arguments.parse_args()
    if unknown := set(options.names) - set(TITLES):
        arguments.error(f"there is no section {unknown.pop()!r}; there are {', '.join(TITLES)}")
    if min(options.minutes) < 1:
        arguments.error("--minutes must be at least 1")
    return options


def main() -> None:
    options = parse_options()
    measured_with = setting(options.binary)
    sections = stored_sections(options.output, measured_with) if options.names else {}
    # An installed network must not change the figures that do not name it.
    os.environ["WAVEMEND_NETWORKS"] = "/nonexistent"
    library = Library(options.recordings)
    bench = Bench(options.binary, library, options.networks, options.before, options.before_name, options.minutes)
    for name in options.names or TITLES:
        began = time.monotonic()
        sections[TITLES[name]] = measured(TITLES[name], bench)
        options.output.write_text(page_text(sections, library, measured_with), encoding="utf-8")
        print(f"{name}: {time.monotonic() - began:.0f} s", file=sys.stderr)
    if failed := [anchor(title) for title, text in sections.items() if text == FAILED]:
        raise SystemExit(f"these sections failed: {' '.join(failed)}")


if __name__ == "__main__":
    main()
