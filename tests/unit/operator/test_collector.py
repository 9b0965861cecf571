import gc
import weakref

import pytest

from evenload_operator import collector


class Cycle:
    def __init__(self):
        self.me = self


@pytest.fixture
def freezing():
    gc.callbacks.append(callback := collector.FreezeSurvivors())
    yield
    gc.callbacks.remove(callback)
    gc.unfreeze()


def test_survivors_of_a_long_collection_are_frozen_until_a_thaw(monkeypatch, freezing):
    monkeypatch.setattr(collector, "_LONG_SECONDS", 0)
    monkeypatch.setattr(collector, "_FREEZES_BEFORE_A_THAW", 3)
    cycle = Cycle()
    alive = weakref.ref(cycle)
    gc.collect()
    del cycle
    gc.collect()
    gc.collect()
    assert alive()
    gc.collect()
    assert not alive()


def test_a_short_collection_freezes_nothing(monkeypatch, freezing):
    monkeypatch.setattr(collector, "_LONG_SECONDS", 3600)
    frozen = gc.get_freeze_count()
    gc.collect()
    assert gc.get_freeze_count() <= frozen
