"""The windows of a scan: at widths that double, and ending at the changes that are known."""

from dataclasses import dataclass

import numpy as np

from jaxcpd.arrays import Bools, Ints
from jaxcpd.wide.statistics.contrasts import Windows
from jaxcpd.wide.statistics.scan import GROUP

NARROWEST_BEND, BEND_STRIDE = 4, 8  # rows on each side; the fewest between two
STEP_PLACES, BEND_PLACES = 4, 2  # in one width
DEGREES_PER_WIDTH = 1.35  # of a variance, from the overlapping contrasts of white noise
MOST_SHARE = 2 / 3  # of a degree, for a window: neighbours share half of their rows
SHORTEST_SIDE = 0.25  # of the width, where a window is cut short


@dataclass(frozen=True)
class Levels:
    """A level is a width and a kind of contrast. The steps come first."""

    widths: Ints
    is_bend: Bools
    strides: Ints
    groups: Ints  # how many each has

    @staticmethod
    def of(length: int) -> "Levels":
        """They depend on the padded `length` alone, so that one compiled shape serves."""
        steps = 1 << np.arange((length - 1).bit_length() + 1)
        bends = steps[(steps >= NARROWEST_BEND) & (2 * steps <= length)]
        widths, is_bend = np.append(steps, bends), np.arange(len(steps) + len(bends)) >= len(steps)
        strides = widths // np.where(is_bend, BEND_PLACES, STEP_PLACES)
        # The shortest windows test every row, so the next need only every other.
        least = np.where(is_bend, BEND_STRIDE, np.minimum(widths, 2))
        strides = np.minimum(np.maximum(strides, least), length // GROUP)
        return Levels(widths, is_bend, strides, -(-length // (strides * GROUP)))

    def __len__(self) -> int:
        return len(self.widths)

    @property
    def of_steps(self) -> Ints:
        return np.flatnonzero(~self.is_bend)

    def finer(self, level: int) -> int:
        """Return the level that this one learns from. The bends start from the shortest step."""
        return level - 1 if level and self.is_bend[level] == self.is_bend[level - 1] else 0

    def scanned(self, n: int, spans: Ints, min_size: int) -> tuple[Windows, Ints]:
        """Return (groups, GROUP) windows, and the row that each tests. One without room is empty.

        `spans` has the first and last row of each change, and no window holds the rows between.
        """
        level = np.arange(len(self)).repeat(self.groups * GROUP)
        rows = np.concatenate([np.arange(count * GROUP) for count in self.groups])
        rows = (rows * self.strides[level]).clip(max=n)
        segment = spans[:, 0].searchsorted(rows, "right")
        before = rows - np.append(0, spans[:, 1])[segment]
        after = np.append(spans[:, 0], n)[segment] - rows
        width, is_bend = self.widths[level], self.is_bend[level]
        shorter, longer = np.minimum(before, after), np.maximum(before, after)
        has_room = shorter >= np.maximum(SHORTEST_SIDE * width, min_size)
        has_room &= 2 * np.where(is_bend, shorter, longer) > width
        share = DEGREES_PER_WIDTH * self.strides[level] / width
        share = np.minimum(share, MOST_SHARE) * (shorter >= width) * has_room
        windows = self.around(rows, rows, before * has_room, after * has_room, level)
        windows = windows._replace(share=share.astype(np.float32))
        return Windows(*(field.reshape(-1, GROUP) for field in windows)), rows.reshape(-1, GROUP)

    def at_changes(self, n: int, spans: Ints, is_bend: Bools) -> Windows:
        """Return each change's (changes, widths) windows, as far as its neighbours leave room."""
        start, end = spans.T[..., None]
        before = start - np.append(0, end[:-1])[:, None]
        after = np.append(start[1:], n)[:, None] - end
        of_bends = np.resize(np.flatnonzero(self.is_bend), len(self.of_steps))
        level = np.where(is_bend[:, None], of_bends, self.of_steps)
        room = np.where(is_bend[:, None], np.minimum(before, after), np.maximum(before, after))
        is_new = (2 * room > self.widths[level]) | (np.arange(level.shape[1]) == 0)
        return self.around(start, end, before * is_new, after * is_new, level)

    def around(self, start: Ints, end: Ints, before: Ints, after: Ints, level: Ints) -> Windows:
        """Return the windows of changes that take the rows start:end, and have this room."""
        width, is_bend = self.widths[level], self.is_bend[level]
        left, right = np.minimum(before, width), np.minimum(after, width)
        reach = np.minimum(left, right)  # a line cancels only if the two sides are equal
        of_steps = start - left, start, end, end + right
        of_bends = start - reach, start + reach, start - reach // 2, start + reach // 2
        bounds = (np.where(is_bend, *pair) for pair in zip(of_bends, of_steps, strict=True))
        fields = np.broadcast_arrays(*bounds, level)
        no_share = np.zeros(fields[0].shape, np.float32)
        return Windows._make([*(x.astype(np.int32) for x in fields), no_share])
