"""The sentences of an assessment, which the terminal and the page share. Internal."""

import shlex
from typing import NamedTuple

from evenload import names
from evenload.cli.assessment.findings import BUSY, NOTICEABLE, Findings, NamespaceFinding
from evenload.cli.views.wording import age, count, percent
from evenload.text import printable

_WORTH_NAMING = 0.05  # of the first namespace's excess


class Sampling(NamedTuple):
    samples: int
    seconds: float


def verdict(found: Findings) -> str:
    now, after = found.now, found.after
    if found.load == "guessed":
        return "Load is guessed from requests, for want of metrics, so the gain is unknown."
    if not found.little_to_gain:
        if found.cools_the_hottest:
            return f"evenload would cool the hottest node from {percent(now.highest)} to {percent(after.highest)}."
        above = f"above {percent(found.target)}"
        return f"evenload would leave {count(after.above_target, 'node')} {above}, not {now.above_target:,}."
    if now.highest - now.lowest <= NOTICEABLE:
        cause = "the nodes are even already"
    elif now.highest < BUSY:
        cause = f"no node is above {percent(now.highest)}"
    elif not found.movable_pods:
        cause = "no pod is one that evenload would place"
    elif found.load == "nodes-measured":
        return "The nodes are uneven. Their pods' use is guessed, for want of metrics, so the gain is unknown."
    elif now.highest - found.mean < NOTICEABLE:
        cause = f"the hottest node is close to the mean of {percent(found.mean)}"
    else:
        cause = f"the hottest node would still be at {percent(after.highest)}"
    return f"There is little to gain by evening the nodes: {cause}."


def scope(found: Findings, sampling: Sampling | None) -> str:
    text = f"{count(len(found.nodes), 'node')} and {count(found.pods, 'pod')}, {found.movable_pods:,} of them movable."
    if sampling and sampling.samples > 1:
        return f"{text} Use is the mean of {sampling.samples} samples over {age(sampling.seconds)}."
    if sampling and sampling.samples:
        return f"{text} One sample; --for 5m takes more."
    return text


def node_count(found: Findings) -> str:
    nodes, needed, target = len(found.counted), found.nodes_needed, percent(found.target)
    if needed < nodes:
        text = f"{needed:,} of the {nodes:,} nodes would do, if filled up to {target}."
    else:
        text = f"No node could be spared, if the others are filled up to {target}."
    if found.nodes_at_best < needed and found.load == "measured":
        text += f" If pods requested the CPU that they use, as few as {found.nodes_at_best:,} might do."
    return text


def first_namespaces(found: Findings) -> list[NamespaceFinding]:
    if found.little_to_gain or found.load == "guessed" or not found.namespaces:
        return []
    return [each for each in found.namespaces if each.excess_cores > _WORTH_NAMING * found.namespaces[0].excess_cores]


def opt_in_command(namespace: str) -> str:
    return f"kubectl label namespace {shlex.quote(printable(namespace))} {names.SCHEDULER_LABEL}={names.SCHEDULER_NAME}"


def caveats(found: Findings) -> list[str]:
    """What the figures rest on."""
    notes, counted = [], found.counted
    if found.load == "guessed":
        notes.append(
            "Each pod is guessed to use its request. For real use, read metrics-server's NodeMetrics and PodMetrics."
        )
    elif found.load == "nodes-measured":
        notes.append("With no PodMetrics, each pod is guessed to use its request, as far as its node's use allows.")
    else:
        if found.guessed_pods:
            notes.append(f"The use of {count(found.guessed_pods, 'pod')} with no metrics is guessed from requests.")
        notes.append("The result is a best case: it takes evenload to have learnt each pod's use.")
    if found.load != "guessed" and (unmeasured := sum(not node.measured for node in counted)):
        notes.append(f"The load of {count(unmeasured, 'node')} with no metrics is guessed from the pods there.")
    if found.placed_again < found.movable_pods:
        notes.append(f"Only {found.placed_again:,} of the movable pods were placed again, so evenload may do better.")
    if left_out := len(found.nodes) - len(counted):
        notes.append(f"The figures leave out {count(left_out, 'node')} that no movable pod may use.")
    return notes


def cores(amount: float) -> str:
    return f"{amount:,.0f}" if amount >= 100 else f"{amount:.1f}"
