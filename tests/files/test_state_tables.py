import numpy as np
import pandas as pd
import pytest

import swingsim as ss
from swingsim._io.state_table import read_states

NETWORK = ss.Network(["1:1", "7", "grid"], [("1:1", "7"), ("7", "grid")], fixed={"grid": True}, theta={"grid": 0.25})


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "starts.csv").write_text(text)
        return read_states(tmp_path / "starts.csv", NETWORK)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "theta:7,theta:1:1,frequency:7\n2,0.5,-1.5\n7,1,0\n",
        "Two starts\n;Theta: 7.0;THETA:1:1;Frequency:7\n0;2;0,5;-1,5\n1;7;1;0\n",
        "7,1:1,frequency:7,comment\n2,0.5,-1.5,first\n7,1,0\n",
        "state,bus,angle,frequency\na,7,2,-1.5\na,1:1,0.5,0\nb,1:1,1,0\nb,7,7,0\n",
    ],
)
def test_each_layout_gives_the_same_states(read, text):
    theta, frequency = read(text)
    assert theta.tolist() == [[0.5, 2, 0.25], [1, 7, 0.25]]
    assert frequency.tolist() == [[0, -1.5, 0], [0, 0, 0]]


@pytest.mark.parametrize("text", ["node,theta_deg\n7,90\n1:1,-180\n", "theta:7 (deg),theta:1:1 [deg]\n90,-180\n"])
def test_degrees_are_converted_where_the_header_says_so(read, text):
    assert read(text)[0].tolist() == [[-np.pi, np.pi / 2, 0.25]]


def test_a_frame_may_have_numbers_for_titles():
    assert read_states(pd.DataFrame({2: [0.2], 1: [0.1], 3: [0.3]}), ss.ring(3))[0].tolist() == [[0.1, 0.2, 0.3]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("theta:7\n1\n", 'there is no angle for 1 node: "1:1"'),
        ("theta:7,theta:1:1,theta:grit\n1,2,3\n", 'node "grit" is not in the network. Did you mean "grid"'),
        ("theta:7,theta:1:1,frequncy:7\n1,2,3\n", 'Did you mean "frequency"'),
        ("theta:7,theta:1:1,frequency:7 (Hz)\n1,2,3\n", "frequencies in rad/s"),
        ("theta:7,theta:1:1,7\n1,2,3\n", "say the same"),
        ("theta:7,theta:1:1\n1,2\n1,nan\n", 'row 3: theta:1:1 "nan" is not a finite number'),
        ("node,theta\n7,1\n7,2\n", 'row 3: node "7" is listed twice'),
        ("0.1,0.2\n0.3,0.4\n", "no header names a node"),
    ],
)
def test_bad_states_are_refused(read, text, message):
    with pytest.raises(ss.InputError, match=f"starts.csv.*{message}"):
        read(text)


@pytest.mark.parametrize(
    "text", ["node,theta,frequency\n1:1,0.5,\n7,2,3\ngrid,,\n", "1:1,7,grid,frequency:1:1,frequency:7\n0.5,2,,,3\n"]
)
def test_a_cell_may_be_empty_only_where_it_is_no_part_of_the_state(tmp_path, text):
    (path := tmp_path / "starts.csv").write_text(text)
    theta, frequency = read_states(path, NETWORK.replace(inertia=[0, 1, 0]))
    assert (theta.tolist(), frequency.tolist()) == ([[0.5, 2, 0.25]], [[0, 3, 0]])
    with pytest.raises(ss.InputError, match=r'row 2: the cell under "frequency.*" is empty'):
        read_states(path, NETWORK.replace(inertia=1.0))
