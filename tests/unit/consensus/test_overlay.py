import pytest

from evenload.consensus.overlay import diameter, links


@pytest.mark.parametrize("size", [*range(1, 40), 63, 64, 65, 100, 257])
def test_every_member_reaches_every_other_within_the_diameter(size):
    views = [links(member, size) for member in range(size)]
    for start in range(size):
        reached = {start}
        for _ in range(diameter(size)):
            reached |= {receiver for member in reached for receiver in views[member].receivers}
        assert len(reached) == size


@pytest.mark.parametrize("size", [1, 2, 3, 4, 5, 17, 100, 5000])
def test_both_ends_know_of_each_link(size):
    views = [links(member, size) for member in range(size)]
    sent = sorted((view.member, receiver) for view in views for receiver in view.receivers if receiver != view.member)
    assert sent == sorted((sender, view.member) for view in views for sender in view.senders)
    assert len(sent) == len(set(sent))


def test_the_diameter_is_logarithmic():
    assert [diameter(size) for size in (1, 2, 4, 5, 100, 5000)] == [0, 1, 1, 2, 4, 7]


def test_a_stranger_is_refused():
    with pytest.raises(ValueError, match="no member 3"):
        links(3, 3)
