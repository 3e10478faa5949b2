"""Fits the engine's classifiers to the recordings of `recordings.csv`, and prints their validation.

It writes engine/src/restore/parameters/ and the network of `split: voice`. Given the names of some, it fits only those.

The fits measure with the engine as it was built. So after `room`, run this again for `reverberation`, and after
`profile` or `backing`, run it again for `background`.
"""

import argparse
import os
from collections.abc import Callable
from pathlib import Path

from common import ROOT, absolute
from fitting import breaks, clicks, clipping, dropouts
from fitting.background import fit_background
from fitting.backing import fit_backing
from fitting.hum import fit_hum
from fitting.material import Workshop
from fitting.profile import fit_profile
from fitting.rooms import fit_reverberation, fit_room
from fitting.tones import fit_tones
from fitting.voice import fit_voice
from recordings import Library

FITS: dict[str, Callable[[Workshop], None]] = {
    "profile": fit_profile,
    "backing": fit_backing,
    "background": fit_background,
    "hum": fit_hum,
    "tones": fit_tones,
    "room": fit_room,
    "reverberation": fit_reverberation,
    "clipping": clipping.fit_clipping,
    "saturation": clipping.fit_saturation,
    "dropouts": dropouts.fit_dropouts,
    "dips": dropouts.fit_dips,
    "survival": dropouts.fit_survival,
    "clicks": clicks.fit,
    "thumps": breaks.fit_thumps,
    "joins": breaks.fit_joins,
    "voice": fit_voice,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(FITS))
    parser.add_argument("--binary", type=absolute, default=ROOT / "target/release/examples/candidates")
    parser.add_argument("--recordings", type=absolute, default=ROOT / "target/recordings", help="where they are kept")
    parser.add_argument("--networks", type=absolute, default=Path.home() / ".local/share/wavemend/networks")
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    options = parser.parse_args()
    if unknown := set(options.names) - set(FITS):
        parser.error(f"there is no classifier {', '.join(unknown)}")
    workshop = Workshop(Library(options.recordings), options.binary, options.processes, options.networks)
    for name in options.names or FITS:
        FITS[name](workshop)


if __name__ == "__main__":
    main()
