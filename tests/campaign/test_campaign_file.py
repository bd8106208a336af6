import codecs

import pytest
from hypothesis import given
from hypothesis import strategies as st

from starmec.campaign.campaign import Campaign
from starmec.engine.driver.inputs import load_inputs
from starmec.errors import InputError
from tests.commands import ROOT, cli, tiny

CLEAN = """\
# Grüße
[grid]
seeds = 2
M = [4, 30]
N = 2
K = 2
scheme = ["es", "ms"]
[scenario]
noise_dbm = -80
"""


def tables_of(path, content):
    path.write_bytes(content)
    return load_inputs(path, {}).campaign.as_tables()


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        *(CLEAN.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")),
        *(CLEAN.replace("\n", end).encode() for end in ("\r\n", "\r")),
        *(CLEAN.replace("30", size).encode() for size in ("30.0", '"30"', "3e1")),
        CLEAN.replace("[grid]", "[Grid]").replace("M =", "m =").replace('"es"', '"ES"').encode(),
        CLEAN.replace("noise_dbm = -80", 'Noise_dBm = "-80"').replace("[4, 30]", "[30, 4]").encode(),
    ],
)
def test_a_file_as_people_save_it_reads_as_the_clean_one(tmp_path, saved):
    assert tables_of(tmp_path / "a.toml", saved) == tables_of(tmp_path / "b.toml", CLEAN.encode())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("noise_dbm", "noise_dmb", "'noise_dmb' in [scenario]; did you mean 'noise_dbm'?"),
        ('"ms"', '"convential"', "did you mean 'conventional'?"),
        ("[scenario]", "[senario]", "did you mean 'scenario'?"),
        ("N = 2", "N = 0", "[grid] N: 0 should be greater than or equal to 1"),
        ("N = 2", "N = -3", "[grid] N: -3"),
        ("N = 2", "N = 2.5", "fractional"),
        ("N = 2", "N = true", "true is not a number"),
        ("N = 2", "N = []", "[grid] N is empty"),
        ("N = 2", "N = 2\nn = 3", "twice"),
        ("N = 2", "", "[grid] needs N"),
        ("[4, 30]", "[4, 30, 4.0]", "4 is repeated"),
        ("-80", "nan", "finite"),
        ("-80", "[-80, -90]", "put it under [grid]"),
        ("seeds = 2", "seeds = [1, 2]", "seed = [...]"),
        ("seeds = 2", "seeds = 2\nseed = [1]", "both seeds and seed"),
        ("seeds = 2", "seeds = 1_000_000_000_000", "10000000"),
        ("seeds = 2", "seeds = 3_000_000", "12,000,000 cells; the limit is 10,000,000"),
        ("[4, 30]", str(list(range(1, 502))), "the limit is 500"),
        ("K = 2", "K = 2 2", "line 6"),
        ('"es"', "\u201ces\u201d", "curly quotes"),
        ("noise_dbm = -80", "upper_bound = true", "above the first [table]"),
        ("# Grüße", "energy_j = 1", "belongs under [scenario]"),
        ("noise_dbm = -80", "energy_j = [1]", "has 1 values, but K is 2"),
        ("noise_dbm = -80", "energy_j = 0", "greater than 0"),
        ("noise_dbm = -80", "ap_position_m = [75, 0, 15]", "the same point"),
        ("noise_dbm = -80", "ap_position_m = 3", "three numbers"),
        ("noise_dbm = -80", "phase_bits = 9", "less than or equal to 8"),
        ("noise_dbm = -80", 'phase_bits = 1\nphase_model = "coupled"', "90 degrees apart"),
        ("K = 2", "K = 2\nap_position_m = [1, 2]", "only scalar"),
        ("K = 2", 'K = 2\nsolver = "bcd"\nphase_bits = [0, 2]', "solver=bcd, phase_bits=2"),
        ('"ms"]', '"time_switching"]\nsolver = "bcd"', "time split"),
        ("noise_dbm = -80", "[joint]\neffort = -1", "[joint] effort"),
        ("noise_dbm = -80", '[channels]\nfile = "none.npz"', "none.npz: cannot be read"),
        ("noise_dbm = -80", '[schemes]\nES = "a.py:f"', "built-in"),
        ("noise_dbm = -80", '[schemes]\nmine = "a.py"', "file.py:function"),
        ('"ms"]', '"mine"]\n[schemes]\nmine = "a.py:f"', "cannot load"),
    ],
)
def test_bad_input_exits_2_with_its_cause_and_writes_nothing(tmp_path, old, new, message):
    (tmp_path / "bad.toml").write_text(CLEAN.replace(old, new))
    result = cli("run", "bad.toml")
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert "bad.toml" in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["bad.toml"]


def test_a_code_page_outside_a_comment_is_refused_with_its_line(tmp_path):
    with pytest.raises(InputError, match="line 7 has a character that is not UTF-8"):
        tables_of(tmp_path / "a.toml", CLEAN.replace('"ms"', '"mü"').encode("cp1252"))
    with pytest.raises(InputError, match="line 2 has a character that is not UTF-8"):
        tables_of(tmp_path / "a.toml", 'solver = """\n# für\njoint"""'.encode("cp1252"))


anything = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4) | st.dates(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner, max_size=2),
    max_leaves=4,
)


@pytest.mark.parametrize(
    "place",
    ["solver", "grid", "channels", "schemes", "grid.seed", "grid.M", "grid.scheme", "grid.energy_j",
     "scenario.energy_j", "scenario.ap_position_m", "bcd.extrapolate", "channels.file", "schemes.mine"],
)  # fmt: skip
@given(value=anything)
def test_any_value_is_refused_or_survives_the_trip_through_a_store(place, value):
    tables = tiny()
    table, _, key = place.partition(".")
    tables[table] = tables.get(table, {}) | {key: value} if key else value
    if key == "seed":
        del tables["grid"]["seeds"]
    try:
        recorded = load_inputs(tables, {}).campaign.as_tables()
    except InputError:
        return
    assert Campaign.from_tables(recorded).as_tables() == recorded


@pytest.mark.parametrize("path", sorted((ROOT / "sweeps").rglob("*.toml")), ids=lambda path: path.stem)
def test_shipped_campaigns_are_valid(path):
    assert load_inputs(path, {}).campaign.grid.cells > 1
