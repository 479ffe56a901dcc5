import curekit
from tests.cli.reference import PAGE, page
from tests.internals.outputs import TABLES, table_file


def test_the_command_reference_is_up_to_date():
    assert PAGE.read_text(encoding="utf-8") == page(), "Run: python tests/cli/reference.py"


def test_the_python_page_names_everything_public():
    text = PAGE.with_name("python.md").read_text(encoding="utf-8")
    members = [name for name in dir(curekit.CompareResult) if not name.startswith("_")]
    assert [name for name in curekit.__all__ if f"`{name}`" not in text] == []
    assert [name for name in members if f"`.{name}" not in text] == []


def test_the_format_page_names_every_table():
    text = PAGE.with_name("stored-runs.md").read_text(encoding="utf-8")
    assert [name for name in TABLES if table_file(name) not in text] == []
