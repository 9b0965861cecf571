"""What YAML leaves open, settled by the field: `on` is true for `hostNetwork` and text for a label."""

import re
from typing import Any

_TEXT_FIELDS = frozenset({"name", "namespace", "key", "value", "status"})
_HOLDERS_OF_TEXT = frozenset({"labels", "annotations", "nodeSelector", "matchLabels", "values"})
_FLAGS = frozenset(
    {
        "controller",
        "globalDefault",
        "hostNetwork",
        "hostUsers",
        "preventPodSchedulingIfMissing",
        "readOnly",
        "storageCapacity",
        "suspend",
        "unschedulable",
    }
)
_COUNTS = frozenset(
    {
        *("replicas", "parallelism", "completions", "succeeded", "start", "sizeBytes"),
        *("priority", "generation", "containerPort", "hostPort", "weight", "maxSkew", "minDomains", "count"),
    }
)
_TYPED = _FLAGS | _COUNTS
_WHOLE_NUMBER = re.compile(r"(0|-?[1-9][0-9]{0,18})(\.0*)?")
_SPELLINGS = dict.fromkeys(("true", "yes", "on", "y"), True) | dict.fromkeys(("false", "no", "off", "n"), False)
_UNREAD = frozenset({"managedFields", "env"})  # most of a dump's bulk


def tidy(value: Any) -> Any:
    """A copy that shares nothing with the value, as aliases would, and so may be changed. It has no null fields."""
    if type(value) is list:
        return [tidy(item) for item in value]
    if type(value) is not dict:
        return value
    copy: dict[str, Any] = {}
    for key, item in value.items():
        if type(item) is str:
            copy[key] = _typed(key, item) if key in _TYPED else item
        elif key in _HOLDERS_OF_TEXT and type(item) is dict:
            copy[key] = {name: _text(each) for name, each in item.items()}
        elif key in _HOLDERS_OF_TEXT and type(item) is list:
            copy[key] = [_text(each) for each in item]
        elif item is not None and key not in _UNREAD:
            copy[key] = _text(item) if key in _TEXT_FIELDS and type(item) is bool else tidy(item)
    return copy


def _typed(key: str, text: str) -> Any:
    if key in _FLAGS:
        return _SPELLINGS.get(text.lower(), text)
    number = _WHOLE_NUMBER.fullmatch(text)
    return int(number[1]) if number else text


def _text(value: Any) -> Any:
    if value is None:
        return ""
    return str(value).lower() if type(value) in (bool, int) else value
