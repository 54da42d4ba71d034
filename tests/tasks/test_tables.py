import pytest

from tasks.core.errors import InputError
from tasks.loading.columns import POSITION, QUATERNION, TIME, WRENCH
from tasks.loading.logs import read_log, read_waypoints


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "log.csv").write_bytes(text.encode(encoding))
    return read_log(tmp_path / "log.csv", (TIME, POSITION)).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "t,x\n0,1.5\n1,-2e-3",
        "Run 7, left arm\r\n\r\nT, X ,note\r\n0, 1.5,a\r\n,,\r\n1,-0.002,b\r\n",
        "x;t\n1,5;0\n-0,002;1\n",
        't,x\n"0","1,5"\n"1","-0,002"\n',
        "0,1.5\n1,-2e-3",
        "# time position\n0.0e+00  1.5e+00\n1.0e+00 -2.0e-03\n",
        "Time (ms),Position [mm]\n0,1500\n1000,-2\n",
        "t\tx\n# a comment\n0\t1.5\n1\t−0.002\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_reads_what_spreadsheets_save(text, encoding, tmp_path):
    assert read(tmp_path, text, encoding) == [[0, 1.5], [1, -0.002]]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", "must have 't' once"),
        ("t,x,x\n1,2,3", "log.csv:1: the header must have 'x' once"),
        ("t,x\n", "no row under the header"),
        ("t,x\n0,1\n1,nan", "log.csv:3: x: 'nan' is not a finite number"),
        ("t,x\n0,1\n1", "log.csv:3: x: '' is not"),
        ("t,x\n0,1,5\n", "log.csv:2: more values than"),
        ("t,x\n0,1\n#DIV/0!,2", "log.csv:3: t: '#DIV/0!' is not"),
        ("t;x\n0;1,500\n", "ambiguous comma"),
        ("t;x\n0.5;1,5\n", "ambiguous comma"),
    ],
)
def test_refuses_what_is_doubtful(text, expected, tmp_path):
    with pytest.raises(InputError, match=expected):
        read(tmp_path, text)


def waypoints(tmp_path, text, chosen=None):
    (tmp_path / "in.csv").write_text(text)
    return read_waypoints(tmp_path / "in.csv", chosen)[1].tolist()


@pytest.mark.parametrize(
    "text",
    [
        "q1,q2\n0,0\n1,0.5",
        "Joint1,Joint2\n0,0\n1,0.5",
        "time,j1,j0\n0,0,0\n9,0.5,1",
        "timestamp actual_q_0 actual_q_1 actual_qd_0 actual_qd_1\n0 0 0 7 7\n9 1 0.5 7 7",
        "Joint 1 (deg);Joint 2 (deg)\n0;0\n1;0,5",
        "%time,field.position0,field.position1,field.velocity0\n0,0,0,7\n9,1,0.5,7",
        "t,panda_joint1,panda_joint2,panda_joint1_vel\n0,0,0,7\n9,1,0.5,7",
        "shoulder_pan_joint,wrist_1_joint\n0,0\n1,0.5",
        "q[0],q[1]\n0,0\n1,0.5",
        "0,0\n1,0.5",
        "Waypoints of run 7\n0 0\n1 0.5\n",
    ],
)
def test_joints_are_recognised_under_their_usual_headings(tmp_path, text):
    assert waypoints(tmp_path, text) == [[0, 0], [1, 0.5]]


@pytest.mark.parametrize(
    ("text", "remedy", "expected"),
    [
        ("0,5\n1,6\n2,4", "2", [[5], [6], [4]]),
        ("actual_q_0,target_q_0\n1,2", "target_q_0", [[2]]),
    ],
)
def test_doubtful_joints_are_refused_with_a_choice_that_works(tmp_path, text, remedy, expected):
    with pytest.raises(InputError, match=f"--columns {remedy}"):
        waypoints(tmp_path, text)
    assert waypoints(tmp_path, text, remedy) == expected


@pytest.mark.parametrize(
    ("text", "chosen", "message"),
    [
        ("x,y,z\n1,2,3", None, "no column looks like a joint's"),
        ("q1,q3\n1,2", None, "numbered 1, 3"),
        ("lift,swing\n1,2", "lift,swign", "did you mean 'swing'"),
        ("lift,swing\n1,2", "1,3", "a number from 1 to 2"),
        ("lift,swing\n1,2", "1,lift", "twice"),
        ("", None, "no numbers here"),
    ],
)
def test_columns_that_cannot_be_meant_are_refused(tmp_path, text, chosen, message):
    with pytest.raises(InputError, match=message):
        waypoints(tmp_path, text, chosen)


def test_a_wrench_log_is_read_in_the_units_of_its_headings(tmp_path):
    header = "pose.orientation.x,pose.orientation.y,pose.orientation.z,pose.orientation.w,Fx,Fy,Fz [kN],Tx,Ty,Tz (Nmm)"
    (tmp_path / "log.csv").write_text(f"{header}\n0,0,0,1,1,2,3,4,5,6\n")
    (row,) = read_log(tmp_path / "log.csv", (*QUATERNION, *WRENCH))
    assert row == pytest.approx([1, 0, 0, 0, 1, 2, 3000, 4, 5, 0.006])


def test_waypoints_say_which_columns_were_renamed_and_left_out(tmp_path):
    (tmp_path / "in.csv").write_text("time;A1;A2;E1\n0;1;2;500\n1;2;3;0\n")
    waypoints = read_waypoints(tmp_path / "in.csv")
    assert (waypoints.renamed, waypoints.left_out) == ({"A1": "q1", "A2": "q2"}, ["E1"])


def test_headings_that_count_from_zero_can_be_chosen(tmp_path):
    (tmp_path / "in.csv").write_text("row,0,1\n0,5,6\n1,7,8\n")
    assert read_waypoints(tmp_path / "in.csv", "0,1").points.tolist() == [[5, 6], [7, 8]]


def test_units_without_brackets_and_with_a_hyphen_are_converted(tmp_path):
    (tmp_path / "in.csv").write_text("time_ms,x_mm,Tx (N-mm)\n2,3,4\n")
    values = read_log(tmp_path / "in.csv", (TIME, POSITION, WRENCH[3]))
    assert values[0] == pytest.approx([0.002, 0.003, 0.004])
