"""The promise that a level marked `consensus` is right: within ε of the level that the agents' own inputs give."""

from collections.abc import Collection, Iterator

from tests.chaos.checker.evidence import Evidence, Finding, Inputs
from tests.chaos.checker.timeline import Timeline

_PRINTING = 5e-6  # a pod's annotation has six digits


def true_level(inputs: Collection[Inputs]) -> float:
    """Pour the work onto the coolest nodes, raising them together until they reach the next."""
    left = sum(each.share for each in inputs)
    level = width = 0.0
    for height, capacity in sorted((each.load / each.capacity, each.capacity) for each in inputs if each.capacity):
        if (height - level) * width > left:
            break
        left -= (height - level) * width
        level, width = height, width + capacity
    return level + left / width


def level_errors(evidence: Evidence) -> dict[str, float]:
    """How far off each accepted round was, of those whose inputs are all known."""
    return {
        round_id: abs(accepted.level - true_level(inputs.values()))
        for round_id, accepted in evidence.accepted.items()
        if len(inputs := evidence.inputs.get(round_id, {})) == accepted.agents
    }


def judge_levels(timeline: Timeline, evidence: Evidence) -> Iterator[Finding]:
    errors = level_errors(evidence)
    for round_id, accepted in evidence.accepted.items():
        if round_id not in errors:
            yield Finding("level", f"round {round_id} was not held among the {accepted.agents} agents that it claims")
        elif errors[round_id] > evidence.epsilon:
            yield Finding("level", f"round {round_id} ended on {accepted.level}, off by {errors[round_id]:.3g}")
    for life in timeline.bound:
        if not life.ours or life.bound == life.created or life.annotation("decided-by") == "fallback":
            continue
        round_id = life.annotation("round")
        if round_id not in evidence.accepted:
            yield Finding("level", f"pod {life.name} names round {round_id!r}, which reached no consensus")
        elif round_id in errors:
            inputs = evidence.inputs[round_id]
            level, right = float(life.annotation("level")), true_level(inputs.values())
            slack = evidence.epsilon + _PRINTING * level
            _, load, capacity = inputs.get(life.node, Inputs(0.0, 0.0, 0.0))
            if not abs(level - right) <= slack:
                yield Finding("level", f"pod {life.name} says {level}, but round {round_id} comes to {right:.6g}")
            elif abs(float(life.annotation("node-budget")) - max(right * capacity - load, 0.0)) > slack * capacity:
                yield Finding("level", f"the budget on pod {life.name} is not that of {life.node} in round {round_id}")
