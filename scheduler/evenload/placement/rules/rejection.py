"""The form of a rule."""

from collections.abc import Callable, Iterator

from evenload.placement.cluster import Cluster, Mask
from evenload.placement.pod import Pod

# Masks of rejected nodes, each with the reason in kube-scheduler's words. A rule with nothing to say yields nothing.
Rejections = Iterator[tuple[Mask, str]]
Rule = Callable[[Pod, Cluster], Rejections]
