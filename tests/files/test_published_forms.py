import networkx
import numpy as np
import pandas as pd
import pytest

import swingsim as ss


@pytest.fixture
def read(tmp_path):
    def read(text, name="graph.txt", **values):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return ss.read_network(tmp_path / name, **values)

    return read


def adjacency(network):
    matrix = pd.DataFrame(0.0, network.nodes, network.nodes)
    for (start, end), forth, back in zip(network.lines, network.coupling, network.coupling_back, strict=True):
        matrix.loc[start, end] += forth
        matrix.loc[end, start] += back
    return matrix


@pytest.mark.parametrize("separator", [" ", "\t", ",", ";", "   "])
def test_an_edge_list_keeps_its_order_and_weights(read, separator):
    network = read("# made by hand\n% twice\n" + "5 2 0.5\n2 9 1\n9 5 2e0\n".replace(" ", separator), inertia=1.0)
    assert (network.name, network.nodes) == ("graph", ("5", "2", "9"))
    assert network.coupling.tolist() == [0.5, 1, 2]
    assert network.inertia.tolist() == [1, 1, 1]


@pytest.mark.parametrize("header", ["", "source target weight\n"])
def test_an_edge_listed_in_both_directions_is_one_line(read, header):
    with pytest.warns(ss.SwingsimWarning, match="2 edges are listed in both directions"):
        network = read(header + "a b 1\nb c 2\nb a 3\nc b 2\n")
    assert network.lines == (("a", "b"), ("b", "c"))
    assert (network.coupling.tolist(), network.coupling_back.tolist()) == ([1, 2], [3, 2])


def test_some_reversed_rows_are_one_line_in_an_edge_list_and_parallel_in_a_table(read):
    with pytest.warns(ss.SwingsimWarning, match="1 edge is listed in both directions"):
        assert len(read("a b\nb c\nb a\n").lines) == 2
    with pytest.warns(ss.SwingsimWarning, match="rows 2 and 4 .* two parallel lines"):
        assert len(read("from,to\na,b\nb,c\nb,a\n").lines) == 3
    assert len(read("from,to,circuit\na,b,1\nb,a,2\n").lines) == 2
    with pytest.warns(ss.SwingsimWarning, match="1 row repeats an earlier one"):
        assert len(read("a b\nb c\na b\n").lines) == 3


@pytest.mark.parametrize("write", [networkx.write_edgelist, networkx.write_weighted_edgelist, networkx.write_graphml])
def test_what_networkx_writes_is_read(tmp_path, write):
    graph = networkx.petersen_graph()
    networkx.set_edge_attributes(graph, {edge: 1 + sum(edge) / 8 for edge in graph.edges}, "weight")
    write(graph, path := tmp_path / ("graph.graphml" if write is networkx.write_graphml else "graph.edges"))
    names = list(map(str, graph))
    np.testing.assert_array_equal(adjacency(ss.read_network(path)).loc[names, names], networkx.to_numpy_array(graph))


@pytest.mark.parametrize("size", [2, 3, 4, 7])
@pytest.mark.parametrize("form", ["numpy", "bare", "labels", "numbers as labels", "corner", "header"])
def test_a_symmetric_matrix_is_read_with_or_without_labels(read, tmp_path, size, form):
    upper = np.triu(np.random.default_rng(size).permutation(size * size).reshape(size, size) + 10, 1)
    names = [f"n{k}" if form in ("labels", "corner", "header") else str(k) for k in range(size)]
    frame = pd.DataFrame(upper + upper.T, names, names)
    np.savetxt(tmp_path / "numpy.txt", frame)
    text = {
        "numpy": (tmp_path / "numpy.txt").read_text(),
        "bare": frame.to_csv(header=False, index=False),
        "corner": frame.to_csv(index_label="node"),
        "header": frame.to_csv(index=False),
    }.get(form, frame.to_csv())
    pd.testing.assert_frame_equal(adjacency(read(text)), frame.astype(float))


def test_a_matrix_may_be_asymmetric_and_takes_its_names_from_a_table_of_nodes(tmp_path):
    (tmp_path / "matrix.csv").write_text("0,1,0\n2,0,3\n0,0,0\n")
    network = ss.read_network(pd.DataFrame({"node": list("cab"), "power": [1, 0, -1]}), tmp_path / "matrix.csv")
    assert network.nodes == ("c", "a", "b")
    assert adjacency(network).values.tolist() == [[0, 1, 0], [2, 0, 3], [0, 0, 0]]


def test_three_weighted_edges_are_no_matrix(read):
    assert read("0 1 1\n1 2 1\n2 0 1\n").lines == (("0", "1"), ("1", "2"), ("2", "0"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 1\n2 0\n", "could be a matrix or two edges"),
        ("1 2 n/a\n2 3 1\n3 4 1\n4 1 1\n", 'row 1: coupling "n/a" is not a number'),
        ("1 2 1\n2 3\n3 4 1\n4 1 1\n", "row 2: this row has 2 cells, and the others have 3"),
        ("1 2\n2 2\n2 3\n", 'row 2: the line joins node "2" to itself'),
        ("3 2\n0 1\n1 2\n", "row 1: this could be an edge, or the numbers of nodes and edges"),
        ("a b 1\nb a 2\nb c 1\n", "Their weights differ"),
        ("1 2 0.1 0.2\n2 3 0.1 0.2\n", "neither a square matrix nor an edge list"),
        ("1 -1 0 0\n-1 2 -1 0\n0 -1 2 -1\n0 0 -1 1\n", "row 1: the diagonal joins .* not the Laplacian"),
        ("0 1 0 0\n1 0 x 0\n0 1 0 1\n0 0 1 0\n", 'row 2: "x" is not a number'),
        ("1 2\n3 4\n4 5\n", "not connected"),
    ],
)
def test_what_is_ambiguous_or_broken_is_refused(read, text, message):
    with pytest.raises(ss.InputError, match=f"graph.txt.*{message}"):
        read(text)


GRAPHML = """<?xml version="1.0" encoding="UTF-16"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="p" for="node" attr.name="Power" attr.type="string"/>
<key id="m" for="node" attr.name="inertia" attr.type="double"><default>2</default></key>
<key id="x" for="edge" attr.name="X" attr.type="double"/>
<graph edgedefault="undirected">
<node id="b"><data key="p">0.5</data></node><node id="a"><data key="m">3</data></node>
<edge source="b" target="a"><data key="x">0.25</data></edge>
</graph></graphml>"""


def test_graphml_attributes_are_named_as_columns_are(read):
    with pytest.warns(ss.SwingsimWarning, match='power is taken as 0 for 1 node: "a"'):
        network = read(GRAPHML, "grid.graphml")
    assert network.nodes == ("b", "a")
    assert (network.power.tolist(), network.inertia.tolist(), network.coupling.tolist()) == ([0.5, 0], [2, 3], [4])


def test_a_network_survives_graphml(tmp_path):
    network = ss.ring(5, coupling=[1, 2, 3, 4, 5], coupling_back=2.0, frustration=0.1, fixed={"2": True})
    networkx.write_graphml(network.to_networkx(), tmp_path / "ring.graphml")
    again = ss.read_network(tmp_path / "ring.graphml")
    pd.testing.assert_frame_equal(adjacency(again), adjacency(network))
    assert again.fixed.tolist() == network.fixed.tolist()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("inertia", "intertia", 'Did you mean "inertia"'),
        ('"Power"', '"power (MW)"', "must be in pu"),
        ("0.5", "half", 'power "half" is not a number'),
        (">3<", ">-3<", 'node "a" has negative inertia'),
        ("</graphml>", "", "not GraphML that can be read"),
        ("<graphml", '<!DOCTYPE g [<!ENTITY a "b">]><graphml', "XML entities"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*is taken as 0")
def test_bad_graphml_is_refused(read, old, new, message):
    with pytest.raises(ss.InputError, match=f"grid.graphml.*{message}"):
        read(GRAPHML.replace(old, new), "grid.graphml")


def test_degrees_in_graphml_are_converted(read):
    graph = networkx.Graph([("a", "b", {"frustration_deg": 30.0})])
    assert read("\n".join(networkx.generate_graphml(graph)), "g.graphml").frustration == pytest.approx([np.pi / 6])


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (networkx.DiGraph([(1, 2), (2, 3), (3, 1)]), "3 edges have no partner"),
        (networkx.MultiGraph([(1, 2), (2, 1)]), "1 edge repeats an earlier one"),
        (networkx.Graph([(1, 2, {"weight": 9.0}), (2, 3, {})]), 'coupling is taken as 1 for 1 edge: "2" to "3"'),
        (networkx.Graph([(1, 2, {"x": 0.1}), (2, 3, {})]), "coupling is taken as 1 for 1 edge"),
    ],
)
def test_what_graphml_may_not_mean_is_warned_of(read, graph, message):
    with pytest.warns(ss.SwingsimWarning, match=message):
        read("\n".join(networkx.generate_graphml(graph)), "g.graphml")


@pytest.mark.parametrize("corner", ["", "nan", "n/a", "#DIV/0!", "about 0"])
def test_a_matrix_that_lost_its_first_entry_does_not_pass_for_one_with_labels(read, corner):
    with pytest.raises(ss.InputError, match="is not a number"):
        read(f"{corner},1.5,0,2\n1.5,0,1,0\n0,1,0,3\n2,0,3,0\n")


def test_labels_that_could_be_couplings_are_warned_of(read):
    with pytest.warns(ss.SwingsimWarning, match="taken for the names"):
        assert read(",5,0,2\n5,0,1,0\n0,1,0,3\n2,0,3,0\n").nodes == ("5", "0", "2")


def test_half_a_matrix_is_warned_of(read):
    with pytest.warns(ss.SwingsimWarning, match="each line couples one way only"):
        assert not read("0,1,0,2\n0,0,1,0\n0,0,0,3\n0,0,0,0\n").coupling_back.any()


@pytest.mark.parametrize("weight", ["", " 2.5"])
def test_nodes_that_are_named_like_columns_make_no_header(read, weight):
    network = read("".join(f"{a} {b}{weight}\n" for a, b in ("st", "tu", "uv", "vw", "ws")))
    assert (network.nodes, len(network.lines)) == (tuple("stuvw"), 5)


def test_a_first_row_that_may_be_a_header_or_an_edge(read):
    assert len(read("i j\n1 2\n2 3\n").lines) == len(read("source,target\nsource,a\na,b\n").lines) == 2
    with pytest.warns(ss.SwingsimWarning, match='"i j" is taken for an edge'):
        assert len(read("i j\nj k\nk i\n").lines) == 3
    with pytest.warns(ss.SwingsimWarning, match="row 1 is above the header"):
        read("a,b,2\nfrom,to,coupling\nb,c,1\n")


def test_numbers_as_numpy_writes_them_name_nodes(tmp_path):
    np.savetxt(tmp_path / "edges.txt", [[0, 12, 0.5], [12, 305, 1], [305, 7, 1], [7, 0, 1]])
    assert ss.read_network(tmp_path / "edges.txt").nodes == ("0", "12", "305", "7")


@pytest.mark.parametrize("name", ["graph.txt", "graph.graphml"])
def test_one_part_of_a_graph_can_be_kept(read, name):
    graph = networkx.Graph()
    graph.add_weighted_edges_from([("x", "y", 9.0), ("a", "b", 1.0), ("b", "c", 2.0)])
    networkx.set_node_attributes(graph, 0.0, "power")
    text = "\n".join(networkx.generate_graphml(graph)) if name.endswith("ml") else "x y 9\na b 1\nb c 2\n"
    with pytest.raises(ss.InputError, match='island = "largest"'):
        read(text, name)
    with pytest.warns(ss.SwingsimWarning, match="only 3 of 5 nodes are used, without x, y"):
        assert read(text, name, island="largest", power={"a": 1}).coupling.tolist() == [1, 2]
    with pytest.warns(ss.SwingsimWarning, match="only 2 of 5"):
        assert read(text, name, island="y").nodes == ("x", "y")
