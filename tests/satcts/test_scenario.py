import pytest

from satcts._scenario_file import load_scenario
from shared.errors import InputError
from tests.support import ROOT

TOML = '# Süd\n[network]\ntarget = 7.5\n\n[radio]\nfading = "gaussian"\n'


def load(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "scenario.toml").write_bytes(text.encode(encoding))
    return load_scenario(path)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TOML.upper(), "utf-8"),
        (TOML.replace("\n", "\r\n"), "utf-8-sig"),
        (TOML, "utf-16"),
        (TOML, "cp1252"),
    ],
)
def test_as_windows_saves_it(tmp_path, text, encoding):
    scenario = load(tmp_path, text, encoding)
    assert (scenario.network.target, scenario.radio.fading) == (7.5, "gaussian")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TOML.replace("target", "traget"), "network.traget; did you mean 'target'"),
        (TOML.replace("radio", "raido"), "did you mean 'radio'"),
        ("target = 8", r"belongs under \[network\]"),
        (TOML.replace("7.5", "7,5"), "line 3.*decimals with a point"),
        ("My run\n" + TOML, "line 1.*title after #"),
        ("version = 2", "version"),
        ('[[events]]\nkind = "jump"\nues = ["ue1"]', "a jump needs"),
        ('[[events]]\nkind = "drift"\nues = ["ue99"]', "an event names ue99"),
        ('[channels]\npath = "gone"', "no channels at .*gone"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, text).open()


def test_a_listed_network_opens_no_channel_file(tmp_path):
    text = (ROOT / "examples/testbed.toml").read_text() + '[channels]\npath = "gone"'
    assert load(tmp_path, text).shape().ues == ["phone-a", "phone-b"]


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.toml")), ids=lambda p: p.name)
def test_the_examples_describe_a_network(path):
    scenario = load_scenario(path)
    if scenario.channels.path:
        scenario = scenario.changed(channels={"path": ROOT / "bs_emulator/channels/city"})
    assert scenario.shape().stations


def test_a_scenario_may_list_no_ues(tmp_path):
    text = (ROOT / "examples/testbed.toml").read_text().replace('"phone-a", "phone-b"', "")
    assert load(tmp_path, text).shape().ues == []


@pytest.mark.parametrize(
    ("keys", "target"),
    [
        ('sharing = "Time"', 8),
        ('target = " None"', None),
        ('rates = "NR-256QAM"', None),
        ('rates = "dmg-sc"\ntarget = 900', 900),
    ],
)
def test_the_default_target_goes_with_listed_rates_only(keys, target, tmp_path):
    (path := tmp_path / "scenario.toml").write_text(f"[network]\n{keys}")
    scenario = load_scenario(path).changed(network={"seed": 2})
    handed_on = scenario.model_validate_json(scenario.model_dump_json(exclude_unset=True))
    assert handed_on.shape().target == target
