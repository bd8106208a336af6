"""A campaign with every default filled in: all that decides a store's numbers."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

from starmec.campaign.channel_table import ChannelFile
from starmec.campaign.grid import Grid
from starmec.model.rules import SCHEME_RULES, Rules
from starmec.model.scenario import SCENARIO_KEYS, Scenario
from starmec.solvers.settings import SOLVER_SETTINGS, BcdSettings, JointSettings


@dataclass(frozen=True)
class OwnScheme:
    """An entry of [schemes]. `function` is "file.py:name" or "module:name"; empty if given from Python."""

    function: str
    constraints: str = "es"
    digest: str = ""


@dataclass(frozen=True)
class Campaign:
    """Where `solver` or a scenario key is an axis of the grid, its value here is not used."""

    grid: Grid
    scenario: Scenario
    solver: str
    settings: dict[str, JointSettings | BcdSettings]
    archive: str = "all"
    time_limit_s: float = 0.0
    channels: ChannelFile | None = None
    schemes: dict[str, OwnScheme] = field(default_factory=dict)

    @property
    def archives_designs(self) -> bool:
        """Whether channels and solutions are kept, beside the rates."""
        return self.archive == "all"

    def scenario_at(self, labels: dict[str, Any]) -> Scenario:
        """The scenario of a cell with these labels."""
        return replace(self.scenario, **{key: value for key, value in labels.items() if key in SCENARIO_KEYS})

    def rules_of(self, scheme: str) -> Rules:
        """The constraints of a built-in scheme, or those declared for a user's own."""
        return SCHEME_RULES[self.schemes[scheme].constraints if scheme in self.schemes else scheme]

    def as_tables(self) -> dict[str, Any]:
        """The campaign in the form of its file, as a store records it."""
        tables: dict[str, Any] = {} if "solver" in self.grid.axes else {"solver": self.solver}
        tables |= {"archive": self.archive, "time_limit_s": self.time_limit_s, "grid": self.grid.as_table()}
        tables["scenario"] = {k: v for k, v in asdict(self.scenario).items() if k not in self.grid.axes}
        tables |= {solver: asdict(settings) for solver, settings in self.settings.items()}
        if self.channels:
            tables["channels"] = asdict(self.channels)
        if self.schemes:
            tables["schemes"] = {name: asdict(scheme) for name, scheme in self.schemes.items()}
        return tables

    @classmethod
    def from_tables(cls, tables: dict[str, Any]) -> "Campaign":
        """The inverse of `as_tables`. It opens no file and imports no code that the tables name."""
        labels = dict(tables["grid"])
        if "seeds" in labels:
            labels["seed"] = range(labels.pop("seeds"))
        scenario: dict[str, Any] = {
            k: tuple(v) if isinstance(v, list) else v for k, v in tables["scenario"].items()
        }
        return cls(
            Grid(labels),
            Scenario(**scenario),
            tables.get("solver", "joint"),
            {name: kind(**tables[name]) for name, kind in SOLVER_SETTINGS.items() if name in tables},
            tables["archive"],
            tables["time_limit_s"],
            ChannelFile(**tables["channels"]) if "channels" in tables else None,
            {name: OwnScheme(**entry) for name, entry in tables.get("schemes", {}).items()},
        )
