"""Only a true near miss is offered as a correction."""

import pytest

from starmec.engine.driver.inputs import load_inputs
from starmec.errors import InputError
from tests.commands import tiny


def refusal(table, key, value):
    tables = tiny()
    with pytest.raises(InputError) as caught:
        load_inputs(tables | {table: tables.get(table, {}) | {key: value}}, {})
    return str(caught.value)


@pytest.mark.parametrize("table", ["scenario", "grid"])
@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        *((typed, "noise_dbm") for typed in ("noise", "noise_db", "noise_w", "noise_dmb", "nosie_dbm")),
        *((typed, "bandwidth_hz") for typed in ("bandwidth", "bandwith", "bandwidth_mhz", "bandwidthhz")),
        ("energy", "energy_j"),
        ("phasebits", "phase_bits"),
        ("rician_ap_user_db", "rician_ap_user_linear"),
    ],
)
def test_a_typo_or_another_unit_gets_the_key(table, typed, meant):
    assert f"did you mean {meant!r}?" in refusal(table, typed, 1)


@pytest.mark.parametrize(
    ("table", "key", "value"),
    [
        *(("grid", "scheme", name) for name in ("ris", "star_ris", "active", "noma", "ts")),
        *(("scenario", "objective", name) for name in ("energy_efficiency", "secrecy_rate", "max_rate")),
        *(("scenario", key, 1) for key in ("power_dbm", "surface_w", "eve_position_m", "energy_efficiency")),
        ("grid", "power_dbm", 1),
    ],
)
def test_another_idea_gets_no_correction(table, key, value):
    message = refusal(table, key, value)
    assert "did you mean" not in message and "choose from" in message and "[model]" in message
