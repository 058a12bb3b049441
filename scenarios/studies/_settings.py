"""The tables that describe a power system in a study file."""

from datetime import datetime
from pathlib import Path
from typing import Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from ...core.settings import Duration, Settings
from ...core.timeaxis import DAY_S
from ...grids.sources import names_a_file
from ...series import simbench
from ...series.settings import SeriesFile
from ...series.zones import ZoneName


class StudyTime(Settings):
    """The days to study."""

    start: datetime | None = Field(None, description="By default the files' first midnight, or 1 January 2016.")
    days: int = Field(1, ge=1, le=3660, description="How many days.")
    step: Duration = Field(600.0, ge=60, description="The dispatch interval. It must divide a day.")
    timezone: ZoneName | None = Field(None, description="The local clock. By default the first file's, or SimBench's.")

    @field_validator("step")
    @classmethod
    def _divides_a_day(cls, step_s: float) -> float:
        if DAY_S % step_s or step_s % 1:
            raise ValueError('must divide a day into whole seconds; try "10min", "15min" or "1h"')
        return step_s


class LineLimit(Settings):
    """A limit, in both directions, on each branch between two buses."""

    from_bus: int = Field(description="One end.")
    to_bus: int = Field(description="The other end.")
    max_p_mw: float = Field(ge=0, description="The largest flow.")


class StudyNetwork(Settings):
    """The network, as DC power flow sees it."""

    network: str | None = Field(
        None, description='A file, "pypower:case9" or anything else that `grid.feeder` takes. By default one bus.'
    )
    ratings: bool = Field(True, description="Whether the network's own ratings limit the flows.")
    limits: tuple[LineLimit, ...] = Field((), description="Limits that replace the ratings of single branches.")

    @field_validator("network")
    @classmethod
    def _from_the_studys_folder(cls, spec: str | None, info: ValidationInfo) -> str | None:
        if spec is None:
            return None
        path: Path = (info.context or {}).get("folder", Path.cwd()) / Path(spec).expanduser()
        return str(path.resolve()) if names_a_file(spec) else spec


class StudyGrid(StudyNetwork):
    """The network and what holds for all its generators."""

    ramp_per_h: float | None = Field(
        None, gt=0, description="The ramp limit of generators that give none, in multiples of `max_p_mw` an hour."
    )


class StudyGenerator(Settings):
    """An hour at P MW costs `cost_quadratic`·P² + `cost_linear`·P + `cost_fixed`."""

    name: str | None = Field(None, description="Its name in tables and charts.")
    bus: int | None = Field(None, description="Needed if there is a network.")
    min_p_mw: float = Field(0.0, description="The lowest output.")
    max_p_mw: float | None = Field(None, description="The highest output. By default there is no limit.")
    ramp_mw_per_h: float | None = Field(None, ge=0, description="The fastest change of output, up or down.")
    cost_quadratic: float = Field(0.0, ge=0, description="Per MW² and hour.")
    cost_linear: float = Field(0.0, description="Per MWh.")
    cost_fixed: float = Field(0.0, description="Per hour.")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.max_p_mw is not None and self.max_p_mw < self.min_p_mw:
            raise ValueError(f"max_p_mw is {self.max_p_mw:g}, below min_p_mw; raise it or lower min_p_mw")
        return self


class StudyLoad(SeriesFile):
    """One column is the whole system's load, shared out like the network's own; several are named after their buses."""

    values_mw: tuple[float, ...] | None = Field(
        None, min_length=1, description="The whole load at each step, in place of a file. It overrides `time.days`."
    )
    profile: str = Field("HS8_pload", description="The SimBench profile that serves when nothing else is given.")
    peak_mw: float | None = Field(
        None, gt=0, description="Scales the load to this peak. By default a profile peaks at the network's load."
    )


class StudyWind(SeriesFile):
    """Wind from a file, or from SimBench if only `penetration` is given."""

    forecast_column: str | None = Field(None, description="The file's column of forecasts.")
    profiles: tuple[str, ...] = Field(
        simbench.WIND, min_length=1, description="The SimBench farms that serve when there is no file."
    )
    penetration: float | None = Field(
        None, ge=0, description="Scales wind to this share of the load's energy. By default a file stays as it is."
    )
    buses: tuple[int, ...] = Field((), description="They share the wind equally. By default it follows the load.")


class CurtailableWind(StudyWind):
    curtail: bool = Field(False, description="Whether wind may be thrown away, at no cost.")


class SystemStudy(Settings):
    """A study of generators that serve load less wind over a network."""

    time: StudyTime = Field(StudyTime(), description="The days to study.")
    grid: StudyGrid = Field(StudyGrid(), description="The network.")
    generators: tuple[StudyGenerator, ...] = Field((), description="If any are listed, they replace the network's.")
    load: StudyLoad = Field(StudyLoad(), description="The load.")
    wind: StudyWind = Field(StudyWind(), description="The wind.")
