"""A pipeline for when no trace is given: each sample passes through some steps, and one task sums them all up."""

import random

from benchmarks.workflows.tasks import Size, Task

_SAMPLES = 48
_STEPS = {  # the usual seconds, the request and the usual use
    "check": (30, Size(2, 12288), Size(1.0, 400)),
    "trim": (90, Size(6, 36864), Size(3.5, 1500)),
    "align": (240, Size(12, 73728), Size(8.0, 24000)),
    "sort": (60, Size(6, 36864), Size(2.5, 5000)),
    "count": (20, Size(1, 6144), Size(0.9, 200)),
}


def made_up_pipeline(seed: int = 0) -> list[Task]:
    rng = random.Random(seed)
    tasks: list[Task] = []
    for step, (name, (seconds, request, use)) in enumerate(_STEPS.items()):
        for _ in range(_SAMPLES):
            used = Size(use.cores * rng.uniform(0.8, 1.2), min(use.mib * rng.lognormvariate(0, 0.3), request.mib))
            after = frozenset([len(tasks) - _SAMPLES] if step else [])
            tasks.append(Task(("made-up", name), round(seconds * rng.lognormvariate(0, 0.4)), request, used, after))
    last_step = frozenset(range(len(tasks) - _SAMPLES, len(tasks)))
    return [*tasks, Task(("made-up", "report"), 60, Size(1, 6144), Size(1.0, 800), last_step)]
