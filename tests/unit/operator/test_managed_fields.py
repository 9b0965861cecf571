import orjson
import pytest

from evenload_operator.client.api import without_managed_fields

MANAGED = {"managedFields": [{"manager": "a", "fieldsV1": {"f:metadata": {}, "f:spec": {'k:{"name":"b"}': {}}}}] * 2}
MARKS = ',"managedFields":[{ }]},"spec":{'


def pod(name, managed=MANAGED, **metadata):
    return {"metadata": {"name": name, **metadata, **managed}, "spec": {"nodeName": MARKS}}


def cut(*items):
    return orjson.loads(without_managed_fields(orjson.dumps({"items": items})))["items"]


def test_only_the_managed_fields_go():
    notes = {"annotations": {"a": MARKS, "managedFields": "[{", MARKS: "b"}}
    assert cut(pod("a", **notes), pod("b", {}), pod("c")) == [pod("a", {}, **notes), pod("b", {}), pod("c", {})]


@pytest.mark.parametrize(
    "odd",
    [{"metadata": {"name": "a", **MANAGED}, "provisioner": "b"}, pod("a", MANAGED | {"later": "field"})],
    ids=["no spec", "not the last field"],
)
def test_no_cut_reaches_into_the_next_object(odd):
    ends_alike = pod("b", {}, ownerReferences=[{"name": "c"}])
    assert cut(odd, ends_alike, odd) == [odd, ends_alike, odd]
