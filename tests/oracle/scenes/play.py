"""Plays scenes with both schedulers. kube-scheduler's part takes far longer, so its answers can be kept in a file."""

import json
import sys
from pathlib import Path

from tests.oracle.scenes.evenload_placer import by_evenload
from tests.oracle.scenes.generate import random_scene
from tests.oracle.scenes.kube_placer import by_kube_scheduler
from tests.oracle.scenes.tally import Tally

_SCENES_AT_ONCE = 500  # for each API server


def play(seeds: range, kept: Path | None = None) -> Tally:
    lines = kept.read_text().splitlines() if kept and kept.exists() else []
    answers = {answer["fingerprint"]: answer for answer in map(json.loads, lines)}
    tally = Tally()
    for start in range(0, len(seeds), _SCENES_AT_ONCE):
        scenes = {scene.fingerprint(): scene for scene in map(random_scene, seeds[start : start + _SCENES_AT_ONCE])}
        if new := [fingerprint for fingerprint in scenes if fingerprint not in answers]:
            version, placements = by_kube_scheduler([scenes[fingerprint] for fingerprint in new])
            for fingerprint, hosts in zip(new, placements, strict=True):
                answers[fingerprint] = {"fingerprint": fingerprint, "kubernetes": version, "hosts": hosts}
            if kept:
                kept.write_text("".join(json.dumps(answer) + "\n" for answer in answers.values()))
        for fingerprint, scene in scenes.items():
            tally.kubernetes = answers[fingerprint]["kubernetes"]
            tally.add(scene, by_evenload(scene), answers[fingerprint]["hosts"])
        print(f"{tally.scenes} of {len(seeds)} scenes", file=sys.stderr)
    return tally
