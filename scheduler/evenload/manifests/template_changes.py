"""Whether a pod template has been edited since a pod, or a ReplicaSet, was made from it. Internal.

The API server and webhooks add much to a pod, so only what the template says is looked for in it.
"""

from typing import Any

from evenload.manifests.tidy import as_text, same_flag
from evenload.placement.fields import Json
from evenload.placement.quantity import QuantityError, parse_quantity

# The server does not add these, so one that only the older side has was taken out.
_CONSTRAINTS = ("nodeSelector", "affinity", "topologySpreadConstraints")
_AMOUNTS = ("requests", "limits", "overhead", "emptyDir", "resourceFieldRef")
_UNSET = ("", "false", "0", "{}", "[]")  # the server leaves out fields with these values
# The server fills these in, so a pod that lacks one was written by hand or cut down, and tells nothing of it.
_ALWAYS_SET = (
    *(".image", ".imagePullPolicy", ".terminationMessagePath", ".terminationMessagePolicy", ".protocol"),
    *(f"spec.{key}" for key in ("schedulerName", "restartPolicy", "dnsPolicy", "terminationGracePeriodSeconds")),
)
_NOT_INHERITED = {"metadata.name", "metadata.namespace", "metadata.creationTimestamp"}


def first_change(template: Json, older: Json, *, removals: bool) -> str | None:
    """The path of a field that differs. With `removals`, that includes a constraint that the template has lost."""
    for key in ("spec", "metadata"):
        if path := _lacking(template.get(key), older.get(key), key):
            return path
    new, old = template["spec"], older.get("spec") or {}
    return next((f"spec.{key}" for key in _CONSTRAINTS if removals and old.get(key) and not new.get(key)), None)


def _lacking(wanted: Any, found: Any, path: str, amounts: bool = False) -> str | None:
    if wanted is None or path in _NOT_INHERITED:
        return None
    if found is None and (as_text(wanted) in _UNSET or path.endswith(_ALWAYS_SET)):
        return None
    if isinstance(wanted, dict):
        inner = found if isinstance(found, dict) else {}
        paths = (
            _lacking(each, inner.get(key), f"{path}.{key}", amounts or key in _AMOUNTS) for key, each in wanted.items()
        )
        return next(filter(None, paths), None)
    if isinstance(wanted, list):
        return _lacking_item(wanted, found if isinstance(found, list) else [], path)
    return None if _same(as_text(wanted), as_text(found), path, amounts) else path


def _lacking_item(wanted: list[Any], found: list[Any], path: str) -> str | None:
    if not all(isinstance(item, dict) for item in wanted + found):
        return None if list(map(as_text, wanted)) == list(map(as_text, found)) else path
    by_name: dict[str, list[Any]] = {}
    for item in found:
        by_name.setdefault(as_text(item.get("name")), []).append(item)
    for index, item in enumerate(wanted):
        at, candidates = f"{path}[{index}]", by_name.get(as_text(item["name"]), []) if "name" in item else found
        if all(_lacking(item, candidate, at) for candidate in candidates):
            return _lacking(item, candidates[0], at) if len(candidates) == 1 else at
    return None


def _same(wanted: str, found: str, path: str, amounts: bool) -> bool:
    if wanted == found or (found in ("true", "false") and same_flag(wanted, found)):
        return True
    if not wanted:
        return not path.endswith(".value")  # elsewhere, empty text asks for the default
    if path.endswith(".image"):  # a webhook may have put a mirror before it, or a digest after it
        return f"/{found.partition('@')[0]}".endswith(f"/{wanted}")
    try:
        return amounts and parse_quantity(wanted) == parse_quantity(found)
    except QuantityError:
        return False
