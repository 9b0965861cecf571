"""The terms of the score, a file each, and their registry. Internal."""

from evenload.placement.fitting.terms import (
    closeness,
    cpu,
    device_packing,
    device_room,
    endpoints,
    health,
    images,
    memory,
    memory_shortage,
    neighbours,
    node_affinity,
    overload,
    pod_affinity,
    replicas,
    spacing,
    taints,
    topology_spread,
    volumes,
)
from evenload.placement.fitting.terms.term import Rank, Term

TERMS = (
    Term("health", Rank.HEALTH, health.cost, health.words),
    Term("memory shortage", Rank.MEMORY_SHORTAGE, memory_shortage.cost, memory_shortage.words),
    Term("overload", Rank.OVERLOAD, overload.cost, overload.words),
    Term("taints", Rank.TAINTS, taints.cost, taints.words),
    Term("node affinity", Rank.WISHES, node_affinity.cost, node_affinity.words),
    Term("pod affinity", Rank.WISHES, pod_affinity.cost, pod_affinity.words, local=False),
    Term("topology spread", Rank.WISHES, topology_spread.cost, topology_spread.words, local=False),
    Term("replicas", Rank.REPLICAS, replicas.cost, replicas.words, local=False),
    Term("Service", Rank.ENDPOINTS, endpoints.cost, endpoints.words, local=False),
    Term("neighbours", Rank.NEIGHBOURS, neighbours.cost, neighbours.words, local=False),
    Term("device packing", Rank.PACKING, device_packing.cost, device_packing.words, local=False),
    Term("CPU", Rank.LOAD, cpu.cost, cpu.words),
    Term("memory", Rank.LOAD, memory.cost, memory.words),
    Term("device room", Rank.LOAD, device_room.cost, device_room.words),
    Term("spacing", Rank.SMALL, spacing.cost, spacing.words, local=False),
    Term("closeness", Rank.SMALL, closeness.cost, closeness.words, local=False),
    Term("images", Rank.SMALL, images.cost, images.words),
    Term("volumes", Rank.SMALL, volumes.cost, volumes.words, local=False),
)
