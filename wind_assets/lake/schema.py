"""What a table's schema is, and how a table is checked against it and given its Parquet types."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

TEXT = pa.string()
INTEGER = pa.int64()
NUMBER = pa.float64()
FLAG = pa.bool_()
TIME = pa.timestamp("us", "UTC")


@dataclass(frozen=True)
class Column:
    """One column of a table: its type, its meaning, and the values that it may hold."""

    name: str
    type: pa.DataType
    meaning: str
    nullable: bool = False
    at_least: float = -np.inf
    at_most: float = np.inf
    choices: tuple[str, ...] = ()

    def problems(self, values: "pd.Series[float]") -> list[str]:
        known = values.dropna()
        counts = {"missing": 0 if self.nullable else len(values) - len(known)}
        if self.type in (INTEGER, NUMBER):
            numbers = known.to_numpy(float)
            counts["infinite or out of range"] = (
                np.isinf(numbers) | (numbers < self.at_least) | (numbers > self.at_most)
            ).sum()
        if self.choices:
            counts[f"not one of {', '.join(self.choices)}"] = (~known.isin(self.choices)).sum()
        return [f"{self.name} is {fault} in {count} rows" for fault, count in counts.items() if count]


@dataclass(frozen=True)
class Schema:
    """The definition of one table, from which it is checked, written and documented."""

    name: str
    row: str
    """What one row is."""
    key: tuple[str, ...]
    columns: tuple[Column, ...]
    ascending: tuple[str, ...] = ()
    """Columns whose values never fall from one to the next within a row."""

    @property
    def arrow(self) -> pa.Schema:
        fields = [pa.field(column.name, column.type) for column in self.columns]
        return pa.schema(fields, metadata={"description": self.row})

    def problems(self, table: pd.DataFrame) -> list[str]:
        if table.empty:
            return []
        missing = [column.name for column in self.columns if column.name not in table and not column.nullable]
        if missing:
            return [f"the column {name} is missing" for name in missing]
        found = [
            text for column in self.columns if column.name in table for text in column.problems(table[column.name])
        ]
        repeats = table.duplicated(list(self.key)).sum()
        if repeats:
            found.append(f"{repeats} rows repeat the key {', '.join(self.key)}")
        crossed = (np.diff(table[list(self.ascending)].to_numpy(float)) < 0).any(axis=1).sum()
        if crossed:
            found.append(f"{', '.join(self.ascending)} are out of order in {crossed} rows")
        return found

    def conformed(self, table: pd.DataFrame | None = None) -> pd.DataFrame:
        """The table as a lake would give it back: with the schema's columns, in their order and with their types."""
        return pd.DataFrame(self.to_arrow(pd.DataFrame() if table is None else table).to_pandas())

    def to_arrow(self, table: pd.DataFrame) -> pa.Table:
        """The schema's columns and no others. A column that may be missing and is absent becomes all missing."""
        arrays = [
            pa.array(table[column.name], from_pandas=True).cast(column.type)
            if column.name in table and table[column.name].notna().any()
            else pa.nulls(len(table), column.type)
            for column in self.columns
        ]
        return pa.Table.from_arrays(arrays, schema=self.arrow)
