"""What the parts of the core have for it to pass on. Pure. Internal."""

from dataclasses import dataclass, field

from evenload.scheduling.instructions import Instruction
from evenload.scheduling.queue.needs import Wait


@dataclass(slots=True)
class Outbox:
    instructions: list[Instruction] = field(default_factory=list)
    waits: list[Wait] = field(default_factory=list)  # of pods whose writes have failed, or take a while

    def take_instructions(self) -> list[Instruction]:
        taken, self.instructions = self.instructions, []
        return taken
