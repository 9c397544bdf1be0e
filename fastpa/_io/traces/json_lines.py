"""JSON Lines: an object on each line, whose keys are the columns."""

import contextlib
import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.json

from fastpa._io.traces.tables import Chunk, Table, check_width, text_columns
from fastpa._io.traces.text import Text

_Keys = tuple[str, ...]  # the way to a value in nested objects
_MOST_DEPTH = 8


def is_json(text: Text) -> bool:
    return bool(re.match(r'\s*(?:\[\s*)?\{\s*"[^\n]*?"\s*:', "".join(filter(_has_data, text.head))))


def _has_data(line: str) -> bool:
    return not re.match(r"\s*(?:#|//|\x1a|$)", line)


class JsonTable(Table):
    """The columns are the keys of the first lines, such as "usage.tokens" in a nested object, but for those of lists.

    Cells become text, as in a CSV file, so that a column may mix numbers, numbers in quotes and nulls.
    """

    decimal = "."

    def __init__(self, text: Text) -> None:
        self.text, self.notes = text, text.notes
        self.samples: dict[_Keys, list[Any]] = {}
        for number, line in enumerate(text.head, 1):
            for keys, value in _values(line, number).items() if _has_data(line) else ():
                self.samples.setdefault(keys, []).append(value)
        parents = {keys[:k] for keys in self.samples for k in range(1, len(keys))}
        self.samples = {keys: values for keys, values in self.samples.items() if keys not in parents}
        self.header = list(map(".".join, self.samples))
        check_width(len(self.header))

    def chunks(self) -> Iterator[Chunk]:
        """Keep empty rows too: an object without the keys is a customer with missing values."""
        return (chunk for chunk in self._all_chunks() if len(chunk.rows))

    def _all_chunks(self) -> Iterator[Chunk]:
        schemas = [self._schema(least_integer) for least_integer in (0, 2**53)]
        for rows, block in self.text.numbered_blocks(0):
            for schema in schemas if block.startswith("{") else ():
                with contextlib.suppress(pa.ArrowInvalid):
                    columns = self._parse_with_arrow(block, schema)
                    if len(columns[0]) == len(rows):
                        yield Chunk(rows, columns, self.text.done)
                        break
            else:
                yield self._parse_by_line(rows, block)

    def _schema(self, least_integer: int) -> Any:
        """The types of the first lines. Whole numbers below `least_integer` may be followed by fractions."""
        tree: dict[str, Any] = {}
        for keys, values in self.samples.items():
            kinds = set(map(type, values)) - {type(None)}
            kind = pa.bool_() if kinds == {bool} else pa.float64() if kinds and kinds <= {int, float} else pa.string()
            if kinds == {int} and max(abs(each or 0) for each in values) >= least_integer:
                kind = pa.int64()
            branch = tree
            for key in keys[:-1]:
                branch = branch.setdefault(key, {})
            branch[keys[-1]] = kind
        return pa.schema(_fields(tree))

    def _parse_with_arrow(self, block: str, schema: Any) -> list[Any]:
        data = block.encode()
        table = pyarrow.json.read_json(
            pa.BufferReader(data),
            pyarrow.json.ReadOptions(use_threads=False, block_size=len(data) + 1),
            pyarrow.json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="ignore"),
        )
        columns = []
        for first, *rest in self.samples:
            column = table[first].combine_chunks()
            for key in rest:
                column = column.flatten()[column.type.get_field_index(key)]
            columns.append(column.cast(pa.string()).fill_null(""))
        return columns

    def _parse_by_line(self, numbers: Any, block: str) -> Chunk:
        lines = {number: line for number, line in zip(numbers, block.split("\n"), strict=False) if _has_data(line)}
        objects = (_values(line, number) for number, line in lines.items())
        rows = [[_cell(values.get(keys)) for keys in self.samples] for values in objects]
        return Chunk(np.array(list(lines), np.int64), text_columns(rows, len(self.header)), self.text.done)


def _fields(tree: dict[str, Any]) -> list[Any]:
    return [(key, pa.struct(_fields(each)) if isinstance(each, dict) else each) for key, each in tree.items()]


def _values(line: str, number: int) -> dict[_Keys, Any]:
    try:
        found = json.loads(line)
    except (ValueError, RecursionError):
        found = None
    if not isinstance(found, dict):
        raise ValueError(f"row {number} is not one whole JSON object; write JSON Lines, with an object on each line")
    return dict(_leaves((), found))


def _leaves(keys: _Keys, value: Any) -> Iterator[tuple[_Keys, Any]]:
    if isinstance(value, dict):
        for key, each in value.items() if len(keys) < _MOST_DEPTH else ():
            yield from _leaves((*keys, key), each)
    elif not isinstance(value, list):
        yield keys, value


def _cell(value: Any) -> str:
    return "" if value is None else value.encode(errors="replace").decode() if type(value) is str else json.dumps(value)
