import re
import tomllib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from starmec.campaign.toml_text import read_toml
from starmec.errors import InputError


def read(text):
    Path("a.toml").write_text(f"[grid]\n{text}\nlast = 1\n")
    return read_toml(Path("a.toml"))


def corrections(text):
    with pytest.raises(InputError) as caught:
        read(text)
    return dict(re.findall(r"\n  line (\d+):  (.*?)(?:   \(or .*)?$", str(caught.value), re.MULTILINE))


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("10:10:60", '"10:10:60"'),
        ("10:10:50", '"10:10:50"'),
        ("[10:10:50]", '"10:10:50"'),
        ("2 : 8;", '"2:8"'),
        ("(-90:5:-70)'", '"-90:5:-70"'),
        ("0:.1:1", '"0:0.1:1"'),
        ("4:00:00", '"4:00:00"'),
        ("1-12:00:00", '"1-12:00:00"'),
        ("[1:3 10]", "[1, 2, 3, 10]"),
        ("[10 20]", "[10, 20]"),
        ("[75 -5  1 + 2]", "[75, -5, 3]"),
        ("[1; 2; 3]", "[1, 2, 3]"),
        ("[1 2; 3 4]", "[[1, 2], [3, 4]]"),
        ("[10 20 ...\n 30];", "[10, 20, 30]"),
        ("[\n  1,  # one\n  .5,\n]", "[1, 0.5]"),
        ("10, 20, 30", "[10, 20, 30]"),
        ("10 20", "[10, 20]"),
        ("(75, 0, 15)", "[75, 0, 15]"),
        (".5", "0.5"),
        ("-.5e-3", "-0.0005"),
        ("5.", "5"),
        ("08", "8"),
        ("1,000,000", "1_000_000"),
        ("100,200", "[100, 200]"),
        ("10.^[-3 -2]", "[0.001, 0.01]"),
        ("[1:3]*10", "[10, 20, 30]"),
        ("np.array([1, 2])", "[1, 2]"),
        ("10^-3", "0.001"),
        ("10^(-3)", "0.001"),
        ("5*10**6", "5000000"),
        ("1d-3", "0.001"),
        ("1/4", "0.25"),
        ("2.^(3:5)", "[8, 16, 32]"),
        ("0.5*ones(1,2)", "[0.5, 0.5]"),
        ("\u221280", "-80"),
        ("[1e-3 Inf -Inf]", "[1e-3, inf, -inf]"),
        ("np.inf", "inf"),
        ("True", "true"),
        ("3 % three", "3  # three"),
        ("3; % 100% sure", "3  # 100% sure"),
        ("3 // three", "3  # three"),
        ('"a;b % c";', '"a;b % c"'),
        ("es", '"es"'),
        ("[es, no_ris]", '["es", "no_ris"]'),
        ("{'es', 'ms'}", "['es', 'ms']"),
        ('["es" "ms"]', '["es", "ms"]'),
        ("\u201ces\u201d", '"es"'),
        ("16GB", '"16GB"'),
        ("mine.py:solve", '"mine.py:solve"'),
        ("linspace(0, 1, 5)", "{ from = 0, to = 1, count = 5 }"),
        ("np.logspace(-3,1,num=5)", "{ from = 0.001, to = 10, count = 5, log = true }"),
        ("range(10, 40, 10)", "[10, 20, 30]"),
        ("{from=.1, to=10^1, log=True}", "{ from = 0.1, to = 10, log = true }"),
        (r'"C:\Users\me\a.mat"', '"C:/Users/me/a.mat"'),
        (r'"C:\data\"', '"C:/data/"'),
        (r"C:\My Data\a.mat", '"C:/My Data/a.mat"'),
        (r'"data\new.mat"', '"data/new.mat"'),
        (r'"C:\temp\file.mat"', '"C:/temp/file.mat"'),
        (r'"my code\ris.py:solve"', '"my code/ris.py:solve"'),
    ],
)
def test_the_message_shows_the_line_as_it_should_be(typed, meant):
    assert corrections(f"M = {typed}") == {"2": f"M = {meant}"}
    assert read(f"M = {meant}")["grid"]["M"] == tomllib.loads(f"M = {meant}")["M"]


def test_every_faulty_line_is_corrected_at_once():
    typed = "%% Sizes\nM = 10:10:50\nN: 4\nK = 2\n[scenario] % the rest"
    assert corrections(typed) == {
        "2": "# Sizes",
        "3": 'M = "10:10:50"',
        "4": "N = 4",
        "6": "[scenario]  # the rest",
    }


def test_a_decimal_comma_gets_both_readings():
    with pytest.raises(InputError, match=r"a = \[2, 5\] .*or 2\.5"):
        read("a = 2,5")


@pytest.mark.parametrize(
    "typed", ["a = 1 MHz", "a = 2*N", "a = 50%", "a = [1, 2", "a = 9^9^9", "clear all", "a = 1\na = 2"]
)
def test_no_guess_is_better_than_a_wrong_one(typed):
    assert corrections(typed) == {}


@pytest.mark.parametrize(
    "text",
    [
        r'a = ["module load x\nsource env.sh"]',
        r"a = 'C:\temp\file.mat'",
        r'a = "C:\\temp\\file.mat"',
        r'a = "04:00:00"  # not 10:10:50 or "data\new.mat"',
        'a = """\nat 10:10:50\nrun.py"""',
    ],
)
def test_sound_toml_is_left_alone(text):
    assert read(text)["grid"]["a"] == tomllib.loads(text)["a"]


@given(st.lists(st.sampled_from([*"[]{}()'\"\\,;:=%#.^*/- \n01ed", "...", "linspace(", "a.mat", "ones("])))
def test_any_correction_is_toml(pieces):
    try:
        read("a = " + "".join(pieces))
    except InputError:
        for line in corrections("a = " + "".join(pieces)).values():
            tomllib.loads(line)
