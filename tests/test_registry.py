import pytest

import curekit
from tests.cli.running import command
from tests.internals.interface import registry
from tests.plugin_tools.installing import CHECKOUT, place, visible
from tests.plugin_tools.right import Rayleigh

FAMILIES = sorted(path.stem for path in (CHECKOUT / "plugins/curekit_families").glob("[!_]*.py"))
HEAD = "import curekit\nfrom tests.plugin_tools.right import Rayleigh\n"


def offering(result, hook="curekit_distributions"):
    return f"{HEAD}@curekit.hookimpl\ndef {hook}():\n    return {result}\n"


def renamed(name):
    return f"type('Renamed', (Rayleigh,), {{'name': {name!r}}})()"


def test_the_built_ins_arrive_through_entry_points():
    listed = command("plugins", "list", "--json").json
    own = {family["name"]: family for family in listed["families"] if family["package"] == "curekit"}
    assert list(own) == FAMILIES
    assert own["weibull"]["parameters"] == ["k", "lam"]
    assert own["weibull"]["version"] == curekit.__version__
    assert {"adjusted", "paper", "sandwich"} <= {statistic["name"] for statistic in listed["statistics"]}


def test_a_plugin_is_listed_with_its_package(tmp_path):
    place(tmp_path, "ray", offering("[Rayleigh()]"))
    with visible(tmp_path):
        assert command("plugins") == command("plugins", "list")
        rows = [line.split() for line in command("plugins").out.splitlines()]
        assert ["rayleigh", "sigma", "curekit-ray", "1.2", "no"] in rows
        assert registry().source_of(Rayleigh()).package == "curekit-ray"
    assert registry().source_of(Rayleigh()) is None


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("import no_such_module", "No module named 'no_such_module'"),
        ("def broken(:", "SyntaxError"),
        ("raise SystemExit(3)", "SystemExit"),
        (offering("1 / 0"), "ZeroDivisionError"),
        (offering("Rayleigh()"), "Return a list of instances"),
        (offering("[Rayleigh]"), "Write Rayleigh()"),
        (offering("['rayleigh']"), "not an instance of curekit.Distribution"),
        (offering("[curekit.Distribution()]"), "abstract"),
        (offering("[Rayleigh()]", "curekit_statistics"), "not an instance of curekit.Statistic"),
        (offering("[Rayleigh()]", "curekit_distribution"), "unknown hook"),
        (offering(f"[{renamed('a,b')}]"), "without commas"),
        (offering("None"), "provides nothing"),
        (f"{HEAD}def curekit_distributions(): return [Rayleigh()]", "@curekit.hookimpl"),
    ],
)
def test_a_plugin_that_cannot_load_is_named_and_the_rest_load(source, reason, tmp_path):
    place(tmp_path, "aaa", source)
    place(tmp_path, "zzz", offering(f"[{renamed('last')}]"))
    with visible(tmp_path):
        listed, text, checked = (
            command("plugins", "--json").json,
            command("plugins"),
            command("plugins", "check", "aaa"),
        )
    (failure,) = listed["failures"]
    assert failure["package"] == "curekit-aaa"
    assert reason in failure["reason"]
    assert {*FAMILIES, "last"} <= {family["name"] for family in listed["families"]}
    assert (text.code, checked.code) == (0, 1)
    assert all("curekit-aaa 1.2" in ended.out and reason in ended.out for ended in (text, checked))


def test_one_bad_item_does_not_spoil_its_neighbour(tmp_path):
    place(tmp_path, "mixed", offering("[42, Rayleigh()]"))
    with visible(tmp_path):
        assert isinstance(registry().family("rayleigh"), Rayleigh)
        assert "Got a int" in registry().failures[0].reason


def test_an_entry_point_may_share_its_name_with_another(tmp_path):
    place(tmp_path, "weibull", offering("[Rayleigh()]"))
    with visible(tmp_path):
        assert [registry().family(name).name for name in ("rayleigh", "weibull")] == ["rayleigh", "weibull"]


def test_a_name_claimed_twice_is_listed(tmp_path):
    place(tmp_path, "rival", offering(f"[{renamed('weibull')}]"))
    with visible(tmp_path):
        (clash,) = command("plugins", "--json").json["clashes"]
        assert "'weibull' is claimed by plugin 'rival' of curekit-rival" in command("plugins").out
    assert {source["package"] for source in clash["claimed_by"]} == {"curekit", "curekit-rival"}


def test_what_a_plugin_says_stays_text(tmp_path):
    place(tmp_path, "loud", "raise RuntimeError('\\x1b[2J[bold]gone')")
    with visible(tmp_path):
        shown = command("plugins").out
    assert "[bold]gone" in shown
    assert "\x1b" not in shown


def test_check_exits_with_0_for_a_right_family_and_2_for_a_name_that_is_none():
    assert command("plugins", "check", "exponential").code == 0
    assert "Did you mean 'weibull'" in command("plugins", "check", "weibul").refusal
    assert "No cure structure is called" in command("plugins", "check", "paper", "--structure").refusal
