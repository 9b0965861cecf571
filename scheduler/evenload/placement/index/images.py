"""Which nodes have which image. Internal."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from evenload.placement.spec.images import Image


class ImageIndex:
    """A bit for each slot and name, since 5,000 nodes report half a million names between them."""

    def __init__(self) -> None:
        self._holders: dict[str, int] = {}
        self._sizes: dict[str, int] = {}

    def replace(self, slot: int, old: tuple[Image, ...], new: tuple[Image, ...]) -> None:
        if old == new:
            return
        bit = 1 << slot
        for name in {name for image in old for name in image.names}:
            self._holders[name] ^= bit
            if not self._holders[name]:
                del self._holders[name], self._sizes[name]
        for image in new:
            for name in image.names:
                self._holders[name] = self._holders.get(name, 0) | bit
                self._sizes[name] = image.size

    def known(self, names: Iterable[str]) -> list[str]:
        """Those that some node has."""
        return [name for name in names if name in self._holders] if self._holders else []

    def bytes_lacking(self, name: str, slots: int) -> NDArray[np.float64]:
        """For each slot, the size of a known image if the node does not have it."""
        packed = np.frombuffer(self._holders[name].to_bytes(slots // 8 + 1, "little"), dtype=np.uint8)
        return np.where(np.unpackbits(packed, count=slots, bitorder="little"), 0.0, float(self._sizes[name]))
