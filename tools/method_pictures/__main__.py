"""Draws the picture of each method's page, by running ppframe on small synthetic data.

Usage: python tools/method_pictures [NAME...]
"""

import io
import sys
from pathlib import Path

import calibration
import coherence
import scoring
from PIL import Image

import learning
from ppframe.verification.plots.style import styled

FOLDER = Path(__file__).parents[2] / "docs/images/methods"
PICTURES = {
    draw.__name__.replace("_", "-"): draw
    for module in (calibration, learning, coherence, scoring)
    for draw in module.PICTURES
}


def main(names):
    if unknown := set(names) - set(PICTURES):
        sys.exit(f"no picture {', '.join(sorted(unknown))}; there are {', '.join(PICTURES)}")
    for name in names or PICTURES:
        with styled():
            PICTURES[name]().savefig(picture := io.BytesIO(), format="png", dpi=100)
        # A palette makes the file about a third of the size.
        small = Image.open(picture).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
        small.save(FOLDER / f"{name}.png", optimize=True)
        print(name, flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
