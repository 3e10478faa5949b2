"""The tables that lead the results. Their figures are read from the sections' tables, so none is measured twice."""

from dataclasses import dataclass

from common import table

Cells = dict[str, dict[str, str]]
"""By row, and then by column."""


@dataclass
class Comparison:
    """A column of a section, in which more is better unless `less_is_better`."""

    what: str
    section: str
    column: str
    ours: str
    peers: list[str]
    less_is_better: bool = False


ADECLIP = ["FFmpeg `adeclip`"]
NOISE_FILTERS = ["FFmpeg `afftdn`, given the level", "noisereduce, given a sample"]
QUALITY = [
    Comparison(
        "Clean files changed, %", "Clean recordings", "Changed, %", "`restore`", ["FFmpeg `adeclip,adeclick`"], True
    ),
    Comparison(
        "Clean files harmed, %", "Clean recordings", "Harmed, %", "`restore`", ["FFmpeg `adeclip,adeclick`"], True
    ),
    Comparison("Clipped speech, gain in dB", "Clipping", "Speech", "`declip`", ADECLIP),
    Comparison("Clipped music, gain in dB", "Clipping", "Music", "`declip`", ADECLIP),
    Comparison("Lost packets, PESQ", "Gaps", "PESQ", "`inpaint`, marked", ["Janssen's method, marked"]),
    Comparison("Dull crackle in music, gain in dB", "Clicks", "As recorded", "`declick`", ["FFmpeg `adeclick`"]),
    Comparison("Sharp crackle in music, gain in dB", "Clicks", "At 78 rpm", "`declick`", ["FFmpeg `adeclick`"]),
    Comparison("Hum under speech, PESQ", "Hum", "Speech: PESQ", "`dehum`", ["Notch filters"]),
    Comparison("Noisy speech, PESQ", "Noise", "PESQ", "`denoise`", NOISE_FILTERS),
    Comparison("The same with the network", "Noise", "PESQ", "`denoise` with the network", ["DeepFilterNet3 alone"]),
    Comparison("Hiss under music, dB", "Noise", "Hiss 20 dB down", "`denoise`", NOISE_FILTERS),
    Comparison("Speech in a room, PESQ", "Reverberation", "PESQ", "`dereverb`", ["NARA-WPE"]),
    Comparison("Five kinds of damage at once, PESQ", "All five repairs", "PESQ", "`restore`", ["FFmpeg's chain"]),
]
SPEED_ROWS = [
    "`restore`, five kinds of damage",
    "`restore`, crackle",
    "`restore`, clean music",
    "`declip`",
    "`denoise` with the network",
]
SPEED_COLUMNS = ["Times real time", "Beside", "Times its speed"]


def anchor(title: str) -> str:
    return title.lower().replace(" ", "-")


def cells_of(text: str) -> Cells:
    """Of all the tables in a section."""
    cells: Cells = {}
    for paragraph in text.split("\n\n"):
        if paragraph.startswith("|"):
            heading, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in paragraph.splitlines())
            for name, *figures in rows:
                cells.setdefault(name, {}).update(zip(heading[1:], figures, strict=True))
    return cells


def quality_row(comparison: Comparison, cells: Cells) -> list[str]:
    best = min if comparison.less_is_better else max
    peer = best(comparison.peers, key=lambda name: float(cells[name][comparison.column]))
    link = f"[{comparison.what}](#{anchor(comparison.section)})"
    return [link, cells[comparison.ours][comparison.column], cells[peer][comparison.column], peer]


def summary(sections: dict[str, str]) -> str:
    """From the sections' text, by title. A section that has no table gives no row."""
    measured = {title: cells for title, text in sections.items() if (cells := cells_of(text))}
    rows = [quality_row(each, measured[each.section]) for each in QUALITY if each.section in measured]
    tables = [table(["Quality", "Wavemend", "Best peer", "That peer"], rows)]
    if speed := measured.get("Speed"):
        rows = [[row, *(speed[row][column] for column in SPEED_COLUMNS)] for row in SPEED_ROWS]
        tables.append(table(["[Speed](#speed) on two threads", *SPEED_COLUMNS], rows))
    return "\n\n".join(tables)
