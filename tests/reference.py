"""The reference instances, and the best rates that a heavy multi-start search found for them."""

import csv
from pathlib import Path

import numpy as np

from starmec.model.channels import Channels

FOLDER = Path(__file__).parent / "data" / "reference"
CASES = sorted(path.stem for path in FOLDER.glob("*.npz"))


def instances(case):
    with np.load(FOLDER / f"{case}.npz") as file:
        stacks = [file[name] for name in ("h_d", "h_s", "G", "transmit_side")]
    return [Channels(*links) for links in zip(*stacks, strict=True)]


def best_known():
    """{(case, scheme): rates in bit/s, by seed}."""
    rates = {}
    with (FOLDER / "best_known.csv").open() as file:
        for row in sorted(csv.DictReader(file), key=lambda row: int(row["seed"])):
            rates.setdefault((row["case"], row["scheme"]), []).append(float(row["rate_bit_per_s"]))
    return {key: np.array(values) for key, values in rates.items()}
