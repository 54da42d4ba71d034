import pytest

from tasks.core.errors import InputError
from tasks.loading.tables import read_columns


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "log.csv").write_bytes(text.encode(encoding))
    return read_columns(tmp_path / "log.csv", lambda _: ["t", "x"]).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "t,x\n0,1.5\n1,-2e-3",
        "Run 7, left arm\r\n\r\nT, X ,note\r\n0, 1.5,a\r\n,,\r\n1,-0.002,b\r\n",
        "x;t\n1,5;0\n-0,002;1\n",
        't,x\n"0","1,5"\n"1","-0,002"\n',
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
