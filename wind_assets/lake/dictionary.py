"""The data dictionary, from the schemas. `make docs` writes it to docs/."""

from wind_assets.lake.schema import Column
from wind_assets.lake.tables import SCHEMAS

_HEAD = """# Data dictionary

Generated from `wind_assets/lake/` by `make docs`. Each table is the folder `<lake>/<table>/`. Times are UTC,
and `?` marks a column that may be missing."""


def data_dictionary() -> str:
    parts = [_HEAD]
    for schema in SCHEMAS.values():
        key = ", ".join(f"`{name}`" for name in schema.key)
        lines = ["| Column | Type | Meaning |", "|---|---|---|", *map(_line, schema.columns)]
        parts += [f"## `{schema.name}`", f"{schema.row} Key: {key}.", "\n".join(lines)]
    return "\n\n".join(parts) + "\n"


def _line(column: Column) -> str:
    kind = str(column.type).replace("[us, tz=UTC]", "").replace("<item: ", " of ").removesuffix(">")
    choices = ": " + ", ".join(f"`{choice}`" for choice in column.choices) if column.choices else ""
    return f"| `{column.name}` | {kind}{'?' if column.nullable else ''} | {column.meaning}{choices} |"


if __name__ == "__main__":
    print(data_dictionary(), end="")
