"""Files of kinds that are not read: what each is, and the way out."""

import codecs
import struct
import zipfile
from pathlib import Path

from starmec.store.lookalikes import enclosed_store

_FROM_PYTHON = "load it in Python and save the arrays with numpy.savez"
_FROM_MATLAB = "load it and save it again with `save -v7`"
_FROM_TABLE = "load it, and save the arrays with numpy.savez or MATLAB's `save -v7`"
_UNPACK = "unpack it, and name the file inside"

_BY_START: dict[bytes | tuple[bytes, ...], str] = {
    b"version https://git-lfs": "a Git LFS pointer, not the data; fetch that with `git lfs pull`",
    b"/annex/objects": "a git-annex pointer, not the data; fetch that with `git annex get`",
    (b"<!doctype html", b"<html"): "a web page, not the data; download the raw file",
    (b"# created by octave", b"# name:"): f"in Octave's text format; {_FROM_MATLAB}",
    b"octave-1-": f"in Octave's binary format; {_FROM_MATLAB}",
    b"\x89hdf": f"HDF5 without MATLAB's header, as Octave's `save -hdf5` writes; {_FROM_MATLAB}. "
    "If it is netCDF or plain HDF5, end its name in .nc or .h5",
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): "a Python pickle, which is never loaded, as it "
    f"could run code; if you trust it, {_FROM_PYTHON}",
    b"\x1f\x8b": f"compressed with gzip; {_UNPACK}",
    b"bzh": f"compressed with bzip2; {_UNPACK}",
    b"\xfd7zxz": f"compressed with xz; {_UNPACK}",
    b"\x28\xb5\x2f\xfd": f"compressed with zstd; {_UNPACK}",
    b"7z\xbc\xaf": f"a 7z archive; {_UNPACK}",
    b"rar!": f"a RAR archive; {_UNPACK}",
    b"\xd0\xcf\x11\xe0": f"an Excel workbook or another Office file; {_FROM_TABLE}",
    b"par1": f"a Parquet table; {_FROM_PYTHON}",
    b"%pdf": "a PDF document; name the file that holds the arrays",
    (b"\x89png", b"\xff\xd8\xff"): "an image; name the file that holds the arrays",
}
_BY_MEMBER = {
    "data.pkl": f"a PyTorch file, which is a pickle and is never loaded; if you trust it, {_FROM_PYTHON}",
    "workbook.xml": f"an Excel workbook; {_FROM_TABLE}",
    "content.xml": f"an OpenDocument file; {_FROM_TABLE}",
}
_TEXT_BY_SUFFIX = {
    ".m": "a MATLAB script; run it, and save the arrays with `save -v7`",
    ".py": 'a Python script; to draw channels with it, set function = "file.py:name" in place of file',
    ".toml": "a campaign or other TOML text; name the file that holds the arrays",
    ".json": f"JSON text; {_FROM_PYTHON}",
}
_READ = "starmec reads .npz, .npy, MATLAB (-v6, -v7, -v7.3), netCDF and HDF5 files, and its own stores"


def what_it_is(path: Path, start: bytes) -> str:
    """The refusal of a file that begins with `start`."""
    if not start:
        return "is empty (0 bytes); save or copy it again"
    opening = start.removeprefix(codecs.BOM_UTF8).lstrip().lower()
    if kind := next((kind for marks, kind in _BY_START.items() if opening.startswith(marks)), None):
        return f"is {kind}"
    if start[257:262] == b"ustar":
        return f"is a tar archive; {_UNPACK}"
    if start[8:10] == b'{"' and b"\0" in start[:8]:
        return f"is a safetensors file; {_FROM_PYTHON}"
    if start.startswith(b"MATLAB"):
        return "is a MATLAB file whose header is cut short or damaged; save or copy it again"
    if _is_matlab_v4(start):
        return f"is a MATLAB v4 file; {_FROM_MATLAB}"
    if b"\0" not in start or start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        table = f"text, such as CSV or MATLAB's `save -ascii` writes; {_FROM_TABLE}"
        return f"is {_TEXT_BY_SUFFIX.get(path.suffix.lower(), table)}"
    return f"is of an unknown kind; {_READ}"


def what_zip_it_is(path: Path) -> str | None:
    """The refusal of a zip archive, or None if it is NumPy's."""
    with zipfile.ZipFile(path) as archive:
        names = [name.rpartition("/")[2] for name in archive.namelist()]
    if not names or any(name.endswith(".npy") for name in names):
        return None
    kinds = (kind for member, kind in _BY_MEMBER.items() if member in names)
    return "is " + next(kinds, f"a zip archive with no NumPy arrays; {_UNPACK}")


def what_folder_it_is(path: Path) -> str | None:
    """The refusal of a folder, or None if it looks like a store."""
    if (path / "failures").is_dir():
        return None
    if reason := enclosed_store(path):
        return reason
    if any((path / name).exists() for name in ("zarr.json", ".zgroup", ".zarray")):
        return f"is a Zarr store, but not a starmec store; {_FROM_PYTHON}"
    return 'is a folder, not a starmec store; name a file in it, or one for each variable: files.G = "G.npy"'


def _is_matlab_v4(start: bytes) -> bool:
    """It has no signature, but opens with a type code, two sizes, a flag and the length of a name."""
    headers = (struct.unpack(f"{order}5I", start[:20].ljust(20, b"\0")) for order in "<>")
    return any(code < 5000 and is_complex < 2 and 1 < name <= 64 for code, _, _, is_complex, name in headers)
