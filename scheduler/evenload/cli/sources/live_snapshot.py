"""A `Snapshot` of a live cluster. Its lists are read one after another, not at one instant."""

from evenload.api_paths import collection, resource
from evenload.cli.errors import CommandError
from evenload.cli.sources.kube import DeniedError, Kube
from evenload.manifests.loader import Loaded
from evenload.manifests.snapshot import Snapshot
from evenload.placement.cluster import Cluster
from evenload.placement.errors import ObjectError


def read_cluster(kube: Kube) -> Loaded:
    """Without nodes and pods it fails. Any other kind that the user may not list is a warning."""
    snapshot, warnings, denied = Snapshot(), [], []
    for kind in ("Node", "Pod", *Cluster.KINDS):
        try:
            for obj in kube.items(collection(kind)):
                try:
                    snapshot.add(obj)
                except ObjectError as error:
                    warnings.append(f"left out {error}")
        except DeniedError as error:
            if kind in Cluster.KINDS:
                denied.append(resource(kind))
                continue
            raise CommandError(
                str(error),
                "Whether a pod fits depends on all nodes and on the pods of all namespaces.",
                "Pass a dump with -f, or have an administrator run:",
                "  kubectl create clusterrole evenload-explain --verb=list \\",
                f"    --resource=nodes,pods,{','.join(map(resource, Cluster.KINDS))}",
                "  kubectl create clusterrolebinding evenload-explain --clusterrole=evenload-explain --user=YOU",
            ) from None
    if resource("Service") in denied:
        denied.remove(resource("Service"))
        warnings.append("you may not list services, so only the pods of one controller are taken for replicas")
    if denied:
        warnings.append(f"you may not list {', '.join(denied)}, so verdicts that depend on them may be wrong")
    return Loaded(snapshot, warnings, {})
