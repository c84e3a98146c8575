"""A table or a track as text, whether it was saved plain, packed, as Parquet or in Excel."""

import gzip
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile

from lte_sim.scenario.files.text import decode, read_bytes
from lte_sim.scenario.files.workbook import workbook_as_csv
from lte_sim.support.errors import InputError

_BATCH_CELLS = 200_000
# How files begin that users bring, and that are not read.
_NOT_READ = {
    (b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): "it is compressed, and not by gzip; unpack it",
    (b"\xd4\xc3\xb2\xa1", b"\x4d\x3c\xb2\xa1", b"\xa1\xb2\xc3\xd4", b"\n\r\r\n\x1c\0"): (
        "it is a packet capture; in Wireshark, export its packet dissections as CSV"
    ),
    (b"\xd0\xcf\x11\xe0", b"PK\3\4"): (
        "this workbook or archive is not read; save it as xlsx with no password, or as CSV"
    ),
}


def read_unpacked(path: Path, limit_mb: int, sheet: str | None = None) -> str:
    """The limit holds for the text too. Unpacking stops as soon as it is passed."""
    data = read_bytes(path, limit_mb)
    if data.startswith(b"\x1f\x8b"):
        with damage_refused("its gzip"):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limit_mb * 10**6 + 1)
        limit_size(len(data), limit_mb)
    if data.startswith(b"PAR1"):
        data = _parquet_as_csv(data, limit_mb)
    elif data.startswith(b"PK\3\4"):
        data = _unzipped(data, limit_mb, sheet)
    for marks, cause in _NOT_READ.items():
        if data.startswith(marks):
            raise InputError(cause)
    return decode(data, path).text


@contextmanager
def damage_refused(what: str = "it") -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # The libraries meet damage with errors of a dozen kinds.
        raise InputError(f"{what} is damaged or cut short ({str(error)[:100]})") from None


def limit_size(size: int, limit_mb: int) -> None:
    if size > limit_mb * 10**6:
        raise InputError(f"it unpacks to more than the limit of {limit_mb} MB")


def _unzipped(data: bytes, limit_mb: int, sheet: str | None) -> bytes:
    """A workbook's sheet, or the KML in a KMZ. Any other archive is left as it is."""
    with damage_refused():
        archive = ZipFile(io.BytesIO(data))
        limit_size(sum(part.file_size for part in archive.filelist), limit_mb)
        if any(part.compress_type > ZIP_DEFLATED for part in archive.filelist):
            return data  # Python cannot stop these at the size that the archive states.
        parts = {p.filename: archive.open(p).read(p.file_size + 1) for p in archive.filelist}
        if "xl/workbook.xml" in parts:
            return workbook_as_csv(data, parts, sheet, lambda size: limit_size(size, limit_mb))
        return next((part for name, part in parts.items() if name.lower().endswith(".kml")), data)


def _parquet_as_csv(data: bytes, limit_mb: int) -> bytes:
    """Columns of lists, records or raw bytes are left out."""
    import pyarrow as pa  # It is slow to import.
    from pyarrow import csv, parquet

    text = io.BytesIO()
    with damage_refused("its Parquet"):
        file = parquet.ParquetFile(pa.BufferReader(data))
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        chunks = [group.column(i) for group in groups for i in range(group.num_columns)]
        limit_size(sum(chunk.total_uncompressed_size for chunk in chunks), limit_mb)
        headings = {f.name: _heading(f) for f in file.schema_arrow if _has_text_form(f.type)}
        if not headings:
            raise InputError("it has no column of numbers, times or text")
        # A text that many rows repeat stays one copy until its rows' size is known.
        # Arrow can do that for all but the delta encodings.
        deltas = {chunk.path_in_schema for chunk in chunks if "DELTA" in str(chunk.encodings)}
        file = parquet.ParquetFile(pa.BufferReader(data), read_dictionary=headings.keys() - deltas)
        for batch in file.iter_batches(max(_BATCH_CELLS // len(headings), 1), columns=[*headings]):
            limit_size(text.tell() + sum(map(_repeated_bytes, batch.columns)), limit_mb)
            # Times lose their zone and stay in UTC, as Windows may have no database of zones.
            columns = [
                c.view(pa.timestamp(c.type.unit)) if hasattr(c.type, "tz") else c
                for c in batch.columns
            ]
            table = pa.table(columns, [headings[name] for name in batch.schema.names])
            csv.write_csv(table, text, csv.WriteOptions(include_header=not text.tell()))
            limit_size(text.tell(), limit_mb)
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
