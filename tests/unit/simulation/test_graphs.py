import numpy as np
import pytest

from evenload.consensus import overlay
from evenload.simulation.paper import graphs
from evenload.simulation.paper.digraph import GraphError
from evenload.simulation.paper.edge_list import read_edges


def plain_diameter(graph):
    longest = 0
    for source in range(graph.size):
        reached, hops = {source}, 0
        while len(reached) < graph.size:
            reached |= {target for node in reached for target in graph.receivers(node).tolist()}
            hops += 1
        longest = max(longest, hops)
    return longest


@pytest.mark.parametrize("name", graphs.GRAPHS)
@pytest.mark.parametrize("size", [17, 64])
def test_the_diameter_is_that_of_a_plain_search(name, size):
    graph = graphs.GRAPHS[name](size, np.random.default_rng(size))
    assert graph.diameter == plain_diameter(graph)


def test_the_overlay_is_never_wider_than_the_agents_are_told():
    assert [size for size in range(2, 201) if graphs.overlay_digraph(size).diameter > overlay.diameter(size)] == []


def test_the_five_nodes_have_the_papers_diameter():
    assert graphs.five_nodes().diameter == 4


def test_the_random_graph_has_15_percent_of_all_edges_counting_loops():
    graph = graphs.random_digraph(100, np.random.default_rng(0), all_keep=False)
    edges = {(node, target) for node in range(100) for target in graph.receivers(node).tolist()}
    assert len(edges) + graph.keeps.sum() == 1500
    assert 0 < graph.keeps.sum() < 40


def test_an_edge_list_as_a_spreadsheet_saves_it(tmp_path):
    (tmp_path / "edges").write_bytes("\ufeff# racks\r\na,b\r\n\r\nb\tc  # slow\r\nc, a\r\na b\r\nb b".encode())
    graph = graphs.read_edge_list(tmp_path / "edges")
    assert [graph.receivers(node).tolist() for node in range(graph.size)] == [[1], [2], [0]]


@pytest.mark.parametrize(
    "content",
    [
        b"sender,receiver\na,b\nb,c\nc,a\n",
        b"a;b\rb;c\rc;a",
        "From\tTo\r\na\tb\r\nb\tc\r\nc\ta\r\n".encode("utf-16"),
        "a b\nb c\nc a".encode("utf-16-be"),
        "é,b\nb,è\nè,é".encode("cp1252"),
        b'sep=;\nOur racks;;\n;;\nTarget;Weight;Source node\nb;1,5;"rack #1"\nc;2;b\n"rack #1";;c\n;;',
        b'"a, 1","b"\n"b","c"\n"c","a, 1"',
        "é 1,b;\nb;,c\nc,e\u0301\xa01".encode(),
        "é,ü\nü,c\n".encode() + b"c,\xe9",
        b"u v\nv w\nw u",
        b"a\t\tb\nb   c\n\tc a,",
    ],
    ids=[
        "header",
        "semicolons",
        "UTF-16",
        "no mark",
        "code page",
        "report",
        "quotes",
        "pasted",
        "mixed",
        "no header",
        "lined up",
    ],
)
def test_a_ring_in_each_way_of_saving_it(tmp_path, content):
    (tmp_path / "edges").write_bytes(content)
    edges = read_edges(tmp_path / "edges")
    senders, receivers = zip(*edges, strict=True)
    assert len(set(senders)) == 3
    assert receivers == (*senders[1:], senders[0])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"a b\nb a\nc a\n", "node 'c' is cut off from node 'a'"),
        (b"a b\nb a\na c\n", "node 'a' is cut off from node 'c'"),
        (b"a b\nb a 3\n", "line 2: expected a sender and a receiver"),
        (b"", "needs 2 to 20,000 nodes, not 0"),
        (b"PK\x03\x04\x14\x00\x06\x00", "binary data"),
        (b"Von;Nach\na;b\nb;a\n", "line 1: no other line names 'Von'; a header must name"),
        (b"from,to\na,b\n,a\n", "line 3: expected a sender and a receiver"),
    ],
)
def test_a_bad_edge_list_is_refused(tmp_path, content, message):
    (tmp_path / "edges").write_bytes(content)
    with pytest.raises(GraphError, match=message):
        graphs.read_edge_list(tmp_path / "edges")
