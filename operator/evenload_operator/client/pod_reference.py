"""What names a pod on the API server, whether or not it could be parsed."""

from typing import NamedTuple, Protocol

from evenload_operator.client.api import Json


class Subject(Protocol):
    @property
    def uid(self) -> str: ...
    @property
    def namespace(self) -> str: ...
    @property
    def name(self) -> str: ...


class Reference(NamedTuple):
    uid: str
    namespace: str
    name: str

    @classmethod
    def to(cls, obj: Json) -> "Reference":
        metadata = obj["metadata"]
        return cls(metadata["uid"], metadata.get("namespace", ""), metadata["name"])


def pod_path(pod: Subject) -> str:
    return f"/api/v1/namespaces/{pod.namespace}/pods/{pod.name}"
