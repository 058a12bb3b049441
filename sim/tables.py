"""The tables of a run folder."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ..core.arrays import FloatArray, IntArray
from ..core.timeaxis import TimeAxis
from .engine import Simulation
from .feeder import SolvedSteps
from .world import World

CENTRE = "global"  # the global controller's name in messages.parquet; the other end is a bus


def _stamps(axis: TimeAxis, seconds: Any) -> pd.DatetimeIndex:
    return axis.start + pd.to_timedelta(np.round(np.asarray(seconds, dtype=float) * 1e6), unit="us")


def _by_bus(axis: TimeAxis, first: int, bus: IntArray, columns: dict[str, FloatArray]) -> pa.Table:
    """Arrays (step, bus) as one long table."""
    steps = len(next(iter(columns.values())))
    nanoseconds = axis.start.value + (first + np.arange(steps)) * axis.step_s * 10**9
    index = {"time": pa.array(np.repeat(nanoseconds, len(bus)), pa.timestamp("ns", "UTC")), "bus": np.tile(bus, steps)}
    return pa.table(index | {name: values.ravel() for name, values in columns.items()})


class BusTable:
    """The largest table. It streams to `path` as the run goes, or stays in memory if there is none."""

    def __init__(self, world: World, path: Path | None) -> None:
        self._world, self._path = world, path
        self._bus = world.network.bus.index.to_numpy(dtype=np.int64)
        self._parts: list[pa.Table] = []
        self._writer: pq.ParquetWriter | None = None

    def add(self, stretch: SolvedSteps) -> None:
        index, shape = self._world.network.bus.index, (len(stretch.load_mw), len(self._bus))
        names = ("load_mw", "load_mvar", "generation_mw", "storage_mw", "vm_pu", "curtailed_mw")
        columns = {name: np.zeros(shape) for name in names}
        at_node = index.get_indexer(self._world.node_bus)
        for name in names:
            if name != "vm_pu":
                columns[name][:, at_node] = getattr(stretch, name)
        columns["vm_pu"][:] = np.nan  # where a bus is not supplied
        columns["vm_pu"][:, index.get_indexer(stretch.flows.bus)] = stretch.flows.vm_pu
        table = _by_bus(self._world.axis, stretch.first_step, self._bus, columns)
        if self._path is None:
            self._parts.append(table)
            return
        self._writer = self._writer or pq.ParquetWriter(self._path, table.schema, use_dictionary=["time", "bus"])
        self._writer.write_table(table)

    def close(self) -> None:
        if self._writer:
            self._writer.close()

    def frame(self) -> pd.DataFrame:
        return pa.concat_tables(self._parts).to_pandas()


def feeder_table(run: Simulation) -> pd.DataFrame:
    axis, feeder = run.world.axis, run.feeder
    data_from_s = pd.Series(run.centre.data_from_s if run.centre else np.full(axis.steps, np.nan)).ffill()
    columns = {
        "time": axis.times,
        "price": run.world.price[run.world.history_steps :],
        **feeder.columns,
        "storage_mw": run.bank.p_mw.sum(axis=1),
        "converged": np.isfinite(feeder.columns["p_mw"]),
        "violation": feeder.violating,
        "data_age_s": np.arange(axis.steps) * axis.step_s - data_from_s,
    }
    return pd.DataFrame(columns).iloc[: feeder.solved]


def violation_table(run: Simulation) -> pd.DataFrame:
    found = pd.concat(run.feeder.violations, ignore_index=True)
    found.insert(0, "time", run.world.axis.times[found.pop("case").to_numpy()])
    return found


def storage_table(run: Simulation) -> pd.DataFrame:
    names = ("setpoint_mw", "p_mw", "e_mwh", "throughput_mwh")
    columns = {name: getattr(run.bank, name)[: run.feeder.solved] for name in names}
    return _by_bus(run.world.axis, 0, run.world.batteries.bus, columns).to_pandas()


def plan_table(run: Simulation) -> pd.DataFrame:
    signals = run.local.mailbox.signals if run.local else {}
    if not signals:
        return pd.DataFrame({"time": run.world.axis.times[:0], "bus": run.world.batteries.bus[:0]})
    columns = {name: values[: run.feeder.solved] for name, values in signals.items()}
    return _by_bus(run.world.axis, 0, run.world.batteries.bus, columns).to_pandas()


def message_table(run: Simulation) -> pd.DataFrame:
    axis, logs = run.world.axis, {kind: link.log() for kind, link in run.links.items()}
    buses = {"uplink": run.world.node_bus, "downlink": run.world.batteries.bus}

    def joined(parts: list[Any], dtype: type) -> Any:
        return np.concatenate([np.empty(0, dtype), *parts])

    kind = joined([np.full(len(log.channel), kind, dtype=object) for kind, log in logs.items()], object)
    bus = joined([buses[kind].astype(str).astype(object)[log.channel] for kind, log in logs.items()], object)
    columns = {
        "kind": kind,
        "sender": np.where(kind == "uplink", bus, CENTRE),
        "receiver": np.where(kind == "uplink", CENTRE, bus),
        "sent": _stamps(axis, joined([log.sent_s for log in logs.values()], float)),
        "delivered": _stamps(axis, joined([log.delivered_s for log in logs.values()], float)),
        "size_bytes": joined([log.size_bytes for log in logs.values()], int),
        "attempts": joined([log.attempts for log in logs.values()], int),
        "status": joined([log.status for log in logs.values()], object),
    }
    return pd.DataFrame(columns).sort_values("sent", kind="stable", ignore_index=True)


def fallback_table(run: Simulation) -> pd.DataFrame:
    entries = run.fallbacks.entries
    columns = {
        "time": _stamps(run.world.axis, [entry.time_s for entry in entries]),
        "kind": np.array([entry.kind for entry in entries], dtype=object),
        "count": np.array([entry.count for entry in entries], dtype=np.int64),
        "detail": np.array([entry.detail for entry in entries], dtype=object),
    }
    return pd.DataFrame(columns)
