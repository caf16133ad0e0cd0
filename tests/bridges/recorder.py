"""A chip that notes what reaches it."""

from dataclasses import dataclass, field


@dataclass
class Cycle:
    """One cycle of chip select."""

    start: float
    end: float | None = None
    mosi: bytearray = field(default_factory=bytearray)
    miso: bytearray = field(default_factory=bytearray)


class Recorder:
    """Answers with a count that never repeats in step with a packet, so that a slipped byte shows."""

    def __init__(self, on_shift=lambda: None):
        self.cycles = []
        self.on_shift = on_shift
        self._count = 0

    def select(self, now):
        self.cycles.append(Cycle(now))

    def shift(self, data):
        self.on_shift()
        reply = bytes(count % 251 for count in range(self._count, self._count + len(data)))
        self._count += len(data)
        self.cycles[-1].mosi += data
        self.cycles[-1].miso += reply
        return reply

    def deselect(self, now):
        self.cycles[-1].end = now
