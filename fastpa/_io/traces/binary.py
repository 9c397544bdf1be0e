"""The formats whose columns are typed: Parquet and .npy."""

from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import pyarrow as pa

from fastpa._io.traces.tables import ROWS, Chunk, Table, check_width


class ParquetTable(Table):
    def __init__(self, raw: IO[bytes]) -> None:
        import pyarrow.parquet

        self.file = pyarrow.parquet.ParquetFile(raw)
        self.notes = []
        self.header = list(self.file.schema_arrow.names)
        check_width(len(self.header))

    def chunks(self) -> Iterator[Chunk]:
        """Keep empty rows too: a row of nulls is a customer with missing values, and not a blank line."""
        return self._all_chunks()

    def _all_chunks(self) -> Iterator[Chunk]:
        done = 0
        for batch in self.file.iter_batches(ROWS, use_threads=False):
            columns = list(map(_plain, batch.columns))
            done += len(batch)
            yield Chunk(np.arange(done - len(batch), done) + 1, columns, done / self.file.metadata.num_rows)


def _plain(column: Any) -> Any:
    """Undo the encodings that few of Arrow's functions take: dictionaries and views."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    kind = _without_views(column.type)
    return column if kind == column.type else column.cast(kind)


def _without_views(kind: Any) -> Any:
    if isinstance(kind, pa.BaseExtensionType) and _without_views(kind.storage_type) != kind.storage_type:
        return _without_views(kind.storage_type)
    if pa.types.is_map(kind):
        return pa.map_(*(field.with_type(_without_views(field.type)) for field in (kind.key_field, kind.item_field)))
    if pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind):
        item = _without_views(kind.value_type)
        return kind if item == kind.value_type else pa.large_list(item)
    if pa.types.is_struct(kind):
        return pa.struct([field.with_type(_without_views(field.type)) for field in kind])
    if pa.types.is_string_view(kind):
        return pa.large_string()
    return pa.large_binary() if pa.types.is_binary_view(kind) else kind


class ArrayTable(Table):
    """A .npy file with named fields or a matrix. A matrix of two columns holds arrival times and service times."""

    def __init__(self, raw: IO[bytes]) -> None:
        if np.lib.format.read_magic(raw) == (1, 0):
            shape, self.column_major, dtype = np.lib.format.read_array_header_1_0(raw)
        else:
            shape, self.column_major, dtype = np.lib.format.read_array_header_2_0(raw)
        fields = dtype.names or ()
        if dtype.hasobject or len(shape) != (1 if fields else 2) or any(dtype[name].shape for name in fields):
            raise ValueError(f"a .npy file needs a row for each customer, but this holds {dtype} in the shape {shape}")
        width = len(fields) or shape[1]
        check_width(width)
        self.raw, self.dtype, self.shape = raw, dtype, shape
        self.data_offset = raw.tell()
        self.header = list(fields or (["arrival", "service"] if width == 2 else map(str, range(1, width + 1))))
        self.notes = []

    def chunks(self) -> Iterator[Chunk]:
        return self._all_chunks()

    def _read(self, first: int, count: int) -> Any:
        self.raw.seek(self.data_offset + first * self.dtype.itemsize)
        data = self.raw.read(count * self.dtype.itemsize)
        if len(data) < count * self.dtype.itemsize:
            raise EOFError("the array ends early")
        return np.frombuffer(data, self.dtype)

    def _all_chunks(self) -> Iterator[Chunk]:
        n, width = self.shape[0], len(self.header)
        for start in range(0, n, ROWS):
            size = min(ROWS, n - start)
            if self.dtype.names:
                records = self._read(start, size)
                columns = [records[name] for name in self.dtype.names]
            elif self.column_major:
                columns = [self._read(k * n + start, size) for k in range(width)]
            else:
                columns = list(self._read(start * width, size * width).reshape(size, width).T)
            yield Chunk(np.arange(start, start + size) + 1, list(map(_from_numpy, columns)), (start + size) / n)


def _from_numpy(values: Any) -> Any:
    """Convert to Arrow, which has no time unit coarser than a second and only the machine's byte order."""
    coarse = values.dtype.kind in "mM" and np.datetime_data(values.dtype)[0] in ("Y", "M", "W", "D", "h", "m")
    return pa.array(values.astype(f"{values.dtype.kind}8[s]" if coarse else values.dtype.newbyteorder("=")))
