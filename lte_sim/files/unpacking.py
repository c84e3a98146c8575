"""A table or a track as text, whether it was saved plain, with gzip or as Parquet."""

import gzip
import io
import zlib
from pathlib import Path
from typing import Any

from lte_sim.errors import InputError
from lte_sim.files.text import decode, read_bytes

_BATCH_CELLS = 200_000


def read_unpacked(path: Path, limit_mb: int) -> str:
    """The limit holds for the text too. Unpacking stops as soon as it is passed."""
    data = read_bytes(path, limit_mb)
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limit_mb * 10**6 + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"its gzip is damaged or cut short ({error})") from None
        _limit(len(data), limit_mb)
    if data.startswith(b"PAR1"):
        data = _parquet_as_csv(data, limit_mb)
    return decode(data, path).text


def _limit(size: int, limit_mb: int) -> None:
    if size > limit_mb * 10**6:
        raise InputError(f"it unpacks to more than the limit of {limit_mb} MB")


def _parquet_as_csv(data: bytes, limit_mb: int) -> bytes:
    """Columns of lists, records or raw bytes are left out."""
    import pyarrow as pa  # It is slow to import.
    from pyarrow import csv, parquet

    text = io.BytesIO()
    try:
        file = parquet.ParquetFile(pa.BufferReader(data))
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        chunks = [group.column(i) for group in groups for i in range(group.num_columns)]
        _limit(sum(chunk.total_uncompressed_size for chunk in chunks), limit_mb)
        headings = {f.name: _heading(f) for f in file.schema_arrow if _has_text_form(f.type)}
        if not headings:
            raise InputError("it has no column of numbers, times or text")
        # A text that many rows repeat stays one copy until its rows' size is known.
        # Arrow can do that for all but the delta encodings.
        deltas = {chunk.path_in_schema for chunk in chunks if "DELTA" in str(chunk.encodings)}
        file = parquet.ParquetFile(pa.BufferReader(data), read_dictionary=headings.keys() - deltas)
        for batch in file.iter_batches(max(_BATCH_CELLS // len(headings), 1), columns=[*headings]):
            _limit(text.tell() + sum(map(_repeated_bytes, batch.columns)), limit_mb)
            table = pa.table(batch.columns, [headings[name] for name in batch.schema.names])
            csv.write_csv(table, text, csv.WriteOptions(include_header=not text.tell()))
            _limit(text.tell(), limit_mb)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"its Parquet is damaged or cut short ({str(error)[:100]})") from None
    return text.getvalue()


def _has_text_form(kind: Any) -> bool:
    return not kind.num_fields and not any(word in str(kind) for word in ("binary", "extension"))


def _heading(field: Any) -> str:
    """A duration is written as a bare count, so its unit goes into its heading."""
    is_duration = str(field.type).startswith("duration")
    return f"{field.name} ({field.type.unit})" if is_duration else str(field.name)


def _repeated_bytes(column: Any) -> int:
    import pyarrow.compute as pc

    if "string" not in str(getattr(column.type, "value_type", "")):
        return 0
    return pc.sum(pc.binary_length(column.dictionary).take(column.indices)).as_py() or 0
