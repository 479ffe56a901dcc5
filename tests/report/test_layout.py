import pytest

from tests.internals.outputs import Bullet, Heading, TextTable, printable, render


def test_prose_is_wrapped_but_a_table_is_never_cut():
    table = TextTable("T", ("Model", "Value"), [("a[T.b]", "1.25"), ("模型", "-1234.5678e-10")])
    assert render([Bullet("one two three"), table], width=12).splitlines() == [
        "  - one two",
        "    three",
        "T",
        " Model            Value",
        "-----------------------",
        " a[T.b]            1.25",
        " 模型    -1234.5678e-10",
    ]


def test_there_are_escape_codes_only_when_styled():
    assert render([Heading("Title")]) == "Title"
    assert render([Heading("Title")], styled=True) == "\x1b[1mTitle\x1b[0m"


@pytest.mark.parametrize(
    ("text", "encoding", "shown"),
    [
        ("a\x1b[31m\r\n\x9b\u202e", "utf-8", r"a\x1b[31m\r\n\x9b\u202e"),
        ("São–模", "utf-8", "São–模"),
        ("São–模", "cp1252", r"São–\u6a21"),
        ("São–模", "ascii", r"S\xe3o-\u6a21"),
        ("\udce9", "utf-8", r"\udce9"),
    ],
)
def test_printable(text, encoding, shown):
    assert printable(text, encoding) == shown
