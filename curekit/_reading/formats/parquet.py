"""Parquet files."""

from pathlib import Path

import attrs
import pyarrow as pa
import pyarrow.parquet as pq

from curekit._limits import require_rows, require_unpacked_size
from curekit._reading.column import Column
from curekit._reading.table import Request, Table


def read_parquet(path: Path, request: Request) -> Table:
    """Read the wanted columns, once the file's metadata show that they are within the limits."""
    with path.open("rb") as stream:
        file = pq.ParquetFile(stream)
        schema = file.schema_arrow
        stored = {name: schema.names[position] for name, position in request.locate(schema.names).items()}
        wanted = sorted(set(stored.values()))
        require_rows(file.metadata.num_rows)
        require_unpacked_size(_unpacked_size(file.metadata, wanted), path.stat().st_size)
        # As dictionaries, so that one long text repeated in every row is held once.
        flat = [title for title in wanted if not pa.types.is_nested(schema.field(title).type)]
        table = pq.ParquetFile(stream, read_dictionary=flat).read(columns=wanted, use_threads=False)
    columns = {}
    for name, title in stored.items():
        column = Column.of(name, table[title].to_pandas())
        is_factor = pa.types.is_dictionary(schema.field(title).type)
        columns[name] = column if is_factor else attrs.evolve(column, categories=None)
    return Table(columns)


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
