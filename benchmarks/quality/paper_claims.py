"""The differences between methods in the CSV that `make table2` writes."""

import csv
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np

from benchmarks.support.measuring import table

TIE = 0.01  # dB
PAIRS = [
    *(("GHS-1", other) for other in ("GHS-2", "HS", "TV2", "GHS-2(G)")),
    *(("GHS-2", other) for other in ("GHS-2(G)", "TV2", "HS")),
    ("GHS-2(G)", "TV2"),
    ("GHS-2, no bounds", "GHS-2(G)"),
]


def main(path="out/table2/table2.csv"):
    scores = defaultdict(list)
    for row in csv.DictReader(Path(path).read_text(encoding="utf-8").splitlines()):
        scores[row["label"]].append(float(row["psnr"]))
    rows = []
    for first, second in PAIRS:
        gaps = np.subtract(scores[first], scores[second])
        rows.append((f"{first} − {second}", gaps.mean(), f"{sum(gaps > TIE)}, {sum(gaps < -TIE)}"))
    print(table(("Difference", "Here", "Wins, losses"), rows))


if __name__ == "__main__":
    main(*sys.argv[1:])
