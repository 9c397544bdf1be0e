"""The rows of a cluster's log that are not jobs: Slurm's job steps, and a workload's parts and unknown times."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastpa._io.traces.numbers import matches
from fastpa._io.traces.remarks import Remarks
from fastpa._io.traces.tables import Chunk, Table, as_text, is_text, may_hold, to_mask
from fastpa._util.arrays import Flags

_STEP = r"^(?P<job>\d[\d_+]*)\.(?P<step>\d+|[a-z]+)\+?$"  # such as 7.batch or 7_2.0
_PROCESSORS, _STATUS = 4, 10  # columns of the Standard Workload Format


class JobSieve:
    """Leaves those rows out, with a remark. `needed` lists the columns that every customer must have."""

    def __init__(self, table: Table, needed: list[int], remarks: Remarks) -> None:
        self.table, self.needed, self.remarks = table, needed, remarks
        names = [name.lower().replace("_", "").replace(" ", "") for name in table.header]
        self.ids = next((k for k, name in enumerate(names) if name in ("jobid", "jobidraw")), None)
        self.has_steps = False
        self.last_job = pa.array([], pa.string())

    def __call__(self, chunk: Chunk) -> Chunk:
        if self.table.is_workload:
            return self._whole_jobs(chunk)
        if self.ids is None or not is_text(chunk.columns[self.ids]):
            return chunk
        if not may_hold(chunk.columns[self.ids], b"."):
            self.last_job = as_text(chunk.columns[self.ids][-1:])
            return chunk
        steps = self._steps(as_text(chunk.columns[self.ids]))
        self.remarks.add(chunk.rows[steps], "has steps of Slurm jobs in {rows}, which were left out")
        return chunk.where(~steps)

    def _steps(self, ids: Any) -> Flags:
        """An ID such as 7.0 is a step only in a log that also has a job 7, or jobs and a step such as 7.batch."""
        steps = matches(ids, _STEP)
        if not self.has_steps:
            jobs = pa.concat_arrays([self.last_job, ids.filter(~steps)])
            parts = pc.extract_regex(ids.filter(steps), _STEP)
            known = to_mask(pc.is_in(parts.field("job"), jobs)) | matches(parts.field("step"), "^(bat|ext)")
            self.has_steps = bool(len(jobs) and known.any())
            self.last_job = jobs[-1:]
        return steps & self.has_steps

    def _whole_jobs(self, chunk: Chunk) -> Chunk:
        def among(column: int, *values: str) -> Flags:
            return to_mask(pc.is_in(chunk.columns[column], pa.array(values)))

        width = len(chunk.columns)
        parts = among(_STATUS, "2", "3", "4") if width > _STATUS else np.zeros(len(chunk.rows), bool)
        unknown = np.any([among(k, "-1", "-1.0", "-1.00") for k in self.needed], axis=0) & ~parts
        self.remarks.add(chunk.rows[parts], "has parts of pre-empted jobs in {rows}, which were left out")
        self.remarks.add(chunk.rows[unknown], "has jobs with a time of -1, for unknown, in {rows}, which were left out")
        kept = ~(parts | unknown)
        if width > _PROCESSORS:
            self.remarks.add(
                chunk.rows[kept & ~among(_PROCESSORS, "1", "0", "-1")],
                "has jobs of several processors in {rows}, and each takes only one server in a replay",
            )
        return chunk.where(kept)
