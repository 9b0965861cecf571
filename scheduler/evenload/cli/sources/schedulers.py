"""Finding out whether anything serves a scheduler name: from the releases, their Leases, and pods. Internal."""

import re
from datetime import datetime
from urllib.parse import quote

from evenload import names
from evenload.cli.errors import CommandError
from evenload.cli.scheduled_by import ScheduledBy
from evenload.cli.sources.kube import Kube
from evenload.cli.sources.releases import Release, visible_releases
from evenload.manifests.snapshot import Snapshot

_DEFAULT_SCHEDULER = "default-scheduler"
_KUBE_SCHEDULER = re.compile(r".*_[0-9a-f-]{36}")  # how it signs a Lease: its host's name and a UUID
_STAND_IN = "places pods by their requests alone, and binds a gang's pods one by one"
_GO_BACK = "To go back, run helm upgrade with --reuse-values --set standIn.enabled=false"
_WAY_OUT = "If pods cannot wait, run helm upgrade with --reuse-values --set standIn.enabled=true"


def who_schedules(kube: Kube, snapshot: Snapshot) -> dict[str, ScheduledBy]:
    """For the scheduler name of each waiting pod."""
    releases, complete = visible_releases(kube)
    found = {}
    for name in {pod.scheduler_name for pod in snapshot.unbound()}:
        leads = [who_leads(kube, release) for release in releases if _name_of(release) == name]
        best = min(leads, key=lambda each: each.state == "nobody", default=None)
        found[name] = best or _without_release(name, snapshot, releases, complete)
    return found


def _name_of(release: Release) -> str:
    return release.scheduler_name or names.SCHEDULER_NAME


def who_leads(kube: Kube, release: Release) -> ScheduledBy:
    holder, which = _holder(kube, release), f"release {release.name} in namespace {release.namespace}"
    if holder is None:  # the report says the same, but up to a minute later, and nothing of the stand-in's health
        if release.stand_in:
            message = f"The stand-in of {which} is switched on. If it runs, kube-scheduler {_STAND_IN}."
            return ScheduledBy("stand-in", message, (_GO_BACK,))
        holder = release.report["leader"] if release.report and release.is_fresh(kube.now()) else ""
    if _KUBE_SCHEDULER.fullmatch(holder):
        return ScheduledBy("stand-in", f"The stand-in of {which} is at work: kube-scheduler {_STAND_IN}.", (_GO_BACK,))
    if holder:
        return ScheduledBy("operator", f"The operator {holder} leads {which}.")
    component = "stand-in" if release.stand_in else "operator"
    look = (
        f"Look at the {component}: kubectl -n {release.namespace} get pods -l app.kubernetes.io/component={component}"
    )
    message = f"No {component} leads {which}, so nothing is scheduling its pods."
    return ScheduledBy("nobody", message, (look,) if release.stand_in else (look, _WAY_OUT))


def _holder(kube: Kube, release: Release) -> str | None:
    """Of the release's Lease. Empty if that is free or has run out, and None if it cannot be read."""
    path = f"/apis/coordination.k8s.io/v1/namespaces/{quote(release.namespace, safe='')}/leases"
    try:
        leases = list(kube.items(path, fieldSelector=f"metadata.name={release.name}"))
    except CommandError:
        return None
    spec = leases[0].get("spec", {}) if leases else {}
    renewed = datetime.fromisoformat(spec["renewTime"]).timestamp() if spec.get("renewTime") else 0.0
    return spec.get("holderIdentity", "") if kube.now() <= renewed + spec.get("leaseDurationSeconds", 0) else ""


def _without_release(name: str, snapshot: Snapshot, releases: list[Release], complete: bool) -> ScheduledBy:
    if name == _DEFAULT_SCHEDULER:
        return ScheduledBy("other", "The cluster's default scheduler places this pod, and evenload does not.")
    if not complete:
        return ScheduledBy("unknown", f"Whether anything serves {name} is not known: not all ConfigMaps can be listed.")
    pods = [pod for pod in snapshot.pods.values() if pod.scheduler_name == name]
    no_release = f"No release of evenload has the scheduler name {name}"
    served = ", ".join(sorted(set(map(_name_of, releases))))
    installed = (f"The installed releases serve: {served}",) if served else ()
    if name == names.SCHEDULER_NAME or any(names.DECIDED_BY in snapshot.records.get(pod.uid, ()) for pod in pods):
        install = f"To get it running, install the chart with --set schedulerName={name}"
        return ScheduledBy("nobody", f"{no_release}, so nothing is scheduling this pod.", (*installed, install))
    # The API server itself marks a gated pod.
    if any(pod.node_name or (pod.condition and pod.condition[0] != names.SCHEDULING_GATED) for pod in pods):
        return ScheduledBy("other", f"{no_release}. Another scheduler has handled such pods, and may still run.")
    message = (
        f"{no_release}, and no pod shows a sign of another scheduler of that name. Nothing is scheduling this pod."
    )
    return ScheduledBy("nobody", message, installed)
