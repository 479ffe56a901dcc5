"""Parquet files."""

import base64
from pathlib import Path

import attrs
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from curekit._limits import require_rows, require_unpacked_size
from curekit._reading.column import Column
from curekit._reading.formats.frames import is_polars_categorical, with_sorted_levels
from curekit._reading.table import Request, Table


def read_parquet(path: Path, request: Request) -> Table:
    """Read the wanted columns, once the file's metadata show that they are within the limits."""
    with path.open("rb") as stream:
        file = pq.ParquetFile(stream)
        schema = file.schema_arrow
        stored = {name: schema.names[position] for name, position in request.locate(schema.names).items()}
        spare = [title for title in request.locate_spare(schema.names) if _is_flat(schema.field(title))]
        wanted = sorted({*stored.values(), *spare})
        require_rows(file.metadata.num_rows)
        require_unpacked_size(_unpacked_size(file.metadata, wanted), path.stat().st_size)
        # As dictionaries, so that one long text repeated in every row is held once.
        flat = [title for title in wanted if _is_flat(schema.field(title))]
        table = pq.ParquetFile(stream, read_dictionary=flat).read(columns=wanted, use_threads=False)
    written = _written_fields(file.metadata)
    columns = {}
    for name, title in stored.items():
        column, field = Column.of(name, table[title].to_pandas()), written.get(title, schema.field(title))
        if not pa.types.is_dictionary(field.type):
            column = attrs.evolve(column, categories=None)
        elif column.categories is None or is_polars_categorical(field):
            column = with_sorted_levels(column)
        columns[name] = column
    return Table(columns, spare={title: pd.arrays.ArrowExtensionArray(table[title]) for title in spare})


def _is_flat(field: pa.Field) -> bool:
    return not pa.types.is_nested(field.type)


def _written_fields(metadata: pq.FileMetaData) -> dict[str, pa.Field]:
    """The types that the writer had. Arrow restores a categorical column only if its levels are text."""
    stored = (metadata.metadata or {}).get(b"ARROW:schema")
    schema = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(stored))) if stored else ()
    return {field.name: field for field in schema}


def _unpacked_size(metadata: pq.FileMetaData, wanted: list[str]) -> int:
    size = 0
    for index in range(metadata.num_columns):
        described = metadata.schema.column(index)
        if described.path in wanted or described.path.split(".")[0] in wanted:
            chunks = [metadata.row_group(group).column(index) for group in range(metadata.num_row_groups)]
            require_rows(sum(chunk.num_values for chunk in chunks))
            size += sum(chunk.total_uncompressed_size for chunk in chunks)
            if described.length > 32:  # fixed-length binary, which is never kept as a dictionary
                size += described.length * metadata.num_rows
    return size
