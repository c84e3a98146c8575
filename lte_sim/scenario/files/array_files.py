"""Named arrays from NumPy's .npz and MATLAB's .mat files. Nothing in them is ever run."""

import io
import struct
import zipfile
import zlib
from collections.abc import Sequence

import numpy as np

from lte_sim.scenario.files.unpacking import damage_refused, limit_size
from lte_sim.support.errors import InputError

UNPACKED_LIMIT_MB = 200
_MATLAB_HEADER = 128
_MATLAB_COMPRESSED = 15
_PIECE = 4096
_MATLAB_NUMBERS = ("double", "single", "int", "uint")


def is_matlab(data: bytes) -> bool:
    return data[126:_MATLAB_HEADER] in (b"IM", b"MI") and not data.startswith(b"PK")


def read_arrays(data: bytes, names: Sequence[str]) -> list[np.ndarray]:
    if data.startswith((b"MATLAB 7.3", b"\x89HDF", b"# Created by Octave")):
        raise InputError("it is in MATLAB's v7.3, HDF5 or Octave's text form; save it with '-v7'")
    if data.startswith(b"\x80"):
        raise InputError("it is pickled, and unpickling runs code; save it with numpy.savez")
    if not (data.startswith(b"PK") or is_matlab(data)):
        raise InputError(
            f"it is neither .npz nor .mat; save {', '.join(names)} with numpy.savez, or with "
            "MATLAB's save and '-v7'"
        )
    with damage_refused():
        return (_from_matlab if is_matlab(data) else _from_npz)(data, names)


def _require(names: Sequence[str], held: Sequence[str]) -> None:
    if absent := [name for name in names if name not in held]:
        listed = ", ".join(repr(name[:40]) for name in held[:20]) or "nothing"
        raise InputError(f"it lacks {' and '.join(absent)}; it holds {listed}")


def _from_npz(data: bytes, names: Sequence[str]) -> list[np.ndarray]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {info.filename.removesuffix(".npy"): info for info in archive.infolist()}
        _require(names, list(members))
        limit_size(sum(members[name].file_size for name in names), UNPACKED_LIMIT_MB)
        return [_from_npy(archive, members[name], name) for name in names]


def _from_npy(archive: zipfile.ZipFile, member: zipfile.ZipInfo, name: str) -> np.ndarray:
    # Only these methods unpack a piece at a time, and so stop at the size that was declared.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError("its compression is not NumPy's; save it with numpy.savez")
    npy = np.lib.format
    with archive.open(member) as file:
        old = npy.read_magic(file) == (1, 0)
        if not old:
            size = int.from_bytes(file.peek(4)[:4], "little")  # type: ignore[attr-defined]
            limit_size(size, UNPACKED_LIMIT_MB)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise InputError(f"{name} is pickled, and unpickling runs code; save an array of numbers")
    if dtype.kind not in "iufc":
        raise InputError(f"{name} must hold numbers, not {str(dtype)[:40]}")
    limit_size(int(np.prod(shape, dtype=float)) * dtype.itemsize, UNPACKED_LIMIT_MB)
    with archive.open(member) as file:
        return npy.read_array(file, allow_pickle=False)


def _from_matlab(data: bytes, names: Sequence[str]) -> list[np.ndarray]:
    from scipy.io import loadmat, whosmat

    _limit_matlab(data)
    classes = {name: kind for name, _, kind in whosmat(io.BytesIO(data))}
    _require(names, list(classes))
    for name in names:
        if not classes[name].startswith(_MATLAB_NUMBERS):
            raise InputError(f"{name} must be a full array of numbers, not a {classes[name]}")
    found = loadmat(io.BytesIO(data), variable_names=names)
    return [found[name] for name in names]


def _limit_matlab(data: bytes) -> None:
    """Unpack each variable a piece at a time, only to count its bytes."""
    order = "<" if data[126:_MATLAB_HEADER] == b"IM" else ">"
    start, total = _MATLAB_HEADER, 0
    while start + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, start)
        body = memoryview(data)[start + 8 : start + 8 + size]
        start = start + 8 + size
        if start > len(data):
            raise InputError("it is damaged or cut short")
        if kind != _MATLAB_COMPRESSED:
            continue
        unpacker = zlib.decompressobj()
        for at in range(0, size, _PIECE):
            total += len(unpacker.decompress(body[at : at + _PIECE]))
            limit_size(total, UNPACKED_LIMIT_MB)
