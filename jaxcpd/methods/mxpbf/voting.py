"""From curves of evidence in moving windows to changes that most windows agree on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import Floats


class Peak(NamedTuple):
    split: int
    window: int
    evidence: float


def peaks(curve: Floats, window: int, threshold: float, first_split: int) -> list[Peak]:
    """From each first crossing, take the best of `window` splits; go on a window after it."""
    over, positions, position = np.flatnonzero(curve > threshold), [], 0
    while (index := np.searchsorted(over, position)) < len(over):
        best = int(over[index] + curve[over[index] : over[index] + window].argmax())
        positions.append(Peak(first_split + best, window, float(curve[best])))
        position = best + window
    return positions


def majority(by_window: Sequence[Sequence[Peak]]) -> list[tuple[int, Peak]]:
    """Return each agreed change with its strongest peak. The windows come smallest first."""
    unused, agreed = sorted(peak for window_peaks in by_window for peak in window_peaks), []

    def merit(group: list[Peak]) -> tuple[int, float]:
        return len(group), -float(np.var([peak.split for peak in group]))

    for window_peaks in by_window:
        splits = np.array([peak.split for peak in unused])
        spans = [splits.searchsorted([v - w + 1, v + w]) for v, w, _ in window_peaks]
        groups = {anchor: unused[a:b] for anchor, (a, b) in zip(window_peaks, spans, strict=True)}
        free = set(unused)
        for anchor in sorted(
            free & set(window_peaks), key=lambda p: (merit(groups[p]), -p.split), reverse=True
        ):
            group = [peak for peak in groups[anchor] if peak in free]
            if anchor in free and 2 * len({peak.window for peak in group}) >= len(by_window):
                split = round(float(np.mean([peak.split for peak in group])))
                agreed.append((split, max(group, key=lambda peak: peak.evidence)))
                free -= set(group)
        unused = sorted(free)
    return sorted(dict(agreed).items())
