"""The in-memory twin of `GrpcAgents`: the same state machine, with every message delivered once and in order."""

from collections import deque
from collections.abc import Mapping

from evenload.agent_client.interface import Contact
from evenload.load.meter import Meter
from evenload.protocol.messages import Answer, Order
from evenload.protocol.participant import NoReadingError, Participant


class MemoryAgents:
    def __init__(self, meters: Mapping[str, Meter]) -> None:
        self._meters = meters
        self._live = {node: Contact(node, meter.hz, 0, compact=True) for node, meter in meters.items()}

    def live(self) -> Mapping[str, Contact]:
        return self._live

    def is_known(self, node: str) -> bool:
        return node in self._meters

    def distrust(self, node: str, cause: str) -> None:
        del self._live[node]

    async def run(self, orders: Mapping[str, Order]) -> Mapping[str, Answer] | None:
        participants = {}
        for node, order in orders.items():
            try:
                participants[node] = Participant(order, self._meters[node])
            except NoReadingError as error:
                self.distrust(node, str(error))
        if len(participants) < len(orders):
            return None
        members = {participant.order.links.member: participant for participant in participants.values()}
        in_flight = deque(message for participant in members.values() for message in participant.step())
        while in_flight:
            message = in_flight.popleft()
            for neighbour in members[message.sender].neighbours:
                in_flight.extend(members[neighbour].step(message))
        answers = {node: answer for node, each in participants.items() if (answer := each.answer_if_done())}
        return answers if len(answers) == len(orders) else None
