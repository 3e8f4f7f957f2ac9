"""Tables in the binary formats of SPSS, Stata, R and Parquet, known by their first bytes."""

import bz2
import gzip
import lzma
import warnings
import zipfile
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.dataset

from simstudy._errors import StudyError, described, listed, unknown
from simstudy._reader import cells

_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_R_OBJECT = (b"X\n\0\0\0", b"B\n\2\0\0", b"B\n\3\0\0")
_R_WORKSPACE = (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n")
_OTHERS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file",
    bytes(12) + b"\xc2\xea\x81\x60": "a SAS data set",
    b"HEADER RECORD*******": "a SAS transport file",
    b"ARROW1": "a Feather file",
    b"FEA1": "a Feather file",
    b"\x89HDF": "an HDF5 file",
    b"MATLAB ": "a MATLAB file",
    b"\x93NUMPY": "a NumPy array",
    b"SQLite format 3": "an SQLite database",
    b"%PDF": "a PDF document",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"\x0b\x0e\x0a": "an R file of the package qs",
    b"\x28\xb5\x2f\xfd": "a file compressed with zstd",
    **{bytes([0x80, version]): "a Python pickle" for version in range(2, 6)},
}


def table(path: Path, name: str | None) -> pd.DataFrame | None:
    """The table, indexed by row number, or None for text and workbooks. `name` picks among R's."""
    if path.is_dir():
        return _parquet(path)
    with path.open("rb") as file:
        start = file.read(32)
    if start.startswith(b"PAR1"):
        return _parquet(path)
    is_old_stata = (
        len(start) > 3 and 102 <= start[0] <= 115 and start[1] in (1, 2) and start[2] == 1
    )
    if start.startswith(b"<stata_dta>") or is_old_stata:
        return _numbered(path, "a Stata file", lambda: _stata(path))
    if start.startswith((b"$FL2", b"$FL3")):
        return _numbered(path, "an SPSS file", lambda: _spss(path))
    packing = next((module for mark, module in _COMPRESSED.items() if start.startswith(mark)), None)
    inner = _packed_start(path, packing) if packing else start
    if inner.startswith(_R_OBJECT + _R_WORKSPACE):
        return _numbered(path, "an R file", lambda: _r(path, inner.startswith(_R_WORKSPACE), name))
    what = (
        "a compressed file"
        if packing
        else next((w for m, w in _OTHERS.items() if start.startswith(m)), None)
    )
    if what := what or (_archive(path) if start.startswith(b"PK\3\4") else None):
        raise StudyError(f"{path} is {what}, which cannot be read; save its table as .csv or .xlsx")
    return None


def _packed_start(path: Path, packing: Any) -> bytes:
    """The first bytes of what is packed. All of it is read, to bound its size."""
    try:
        with packing.open(path) as file:
            start = file.read(32)
            size = 0
            if not start.startswith(_R_OBJECT + _R_WORKSPACE):
                return start
            while part := file.read(1 << 24):
                size += len(part)
                if size > 5 * cells.MOST_BYTES:
                    raise StudyError(
                        f"{path} unpacks to over {size / 1e6:,.0f} MB, which is too much"
                    )
    except (OSError, EOFError, lzma.LZMAError) as error:
        raise StudyError(f"{path} is a damaged compressed file: {described(error)}") from None
    return start


def _archive(path: Path) -> str | None:
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except zipfile.BadZipFile:
        return None
    kinds = {"xl/workbook.bin": "a binary Excel workbook", "content.xml": "an OpenDocument file"}
    kinds |= {"word/document.xml": "a Word document", "Index/Document.iwa": "a Numbers file"}
    is_workbook = any(name.startswith("xl/") and name.endswith(".xml") for name in names)
    return next(
        (kinds[name] for name in kinds if name in names), None if is_workbook else "a zip archive"
    )


def _numbered(path: Path, what: str, read: Any) -> pd.DataFrame:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            frame = read()
    except StudyError:
        raise
    except Exception as error:  # a damaged file may make these libraries raise anything
        raise StudyError(f"{path} is {what} that cannot be read: {described(error)}") from None
    cells.check_cells(path, *frame.shape)
    return frame.set_axis(range(1, len(frame) + 1))


def _stata(path: Path) -> pd.DataFrame:
    """A value with a label is read as its label, and a `float` as the decimal that Stata shows."""
    frame = pd.read_stata(path, convert_dates=False)
    single = frame.select_dtypes("float32").columns
    return frame.astype(dict.fromkeys(single, str)).astype(dict.fromkeys(single, float))


def _spss(path: Path) -> pd.DataFrame:
    """A value with a label is read as its label, and one that is declared missing as missing."""
    import pyreadstat

    _, about = pyreadstat.read_sav(str(path), metadataonly=True)
    cells.check_cells(path, about.number_rows or 0, about.number_columns or 0)
    frame, _ = pyreadstat.read_sav(str(path), apply_value_formats=True, formats_as_category=False)
    return frame


def _r(path: Path, is_workspace: bool, name: str | None) -> pd.DataFrame:
    import rdata

    parsed = rdata.parser.parse_data(
        path.read_bytes(), extension=".rda" if is_workspace else ".rds"
    )
    found = rdata.conversion.convert(parsed, default_encoding="utf8")
    parts = found if isinstance(found, dict) else {"": found}
    frames = {str(key): part for key, part in parts.items() if isinstance(part, pd.DataFrame)}
    if not frames or name in parts.keys() - frames.keys():
        frames |= {str(key): _of_matrix(part) for key, part in parts.items() if _is_matrix(part)}
    if not frames:
        raise StudyError(f"{path} holds no data frame or matrix; save one, as by as.data.frame()")
    if name is not None and name not in frames:
        raise unknown("data frame", name, frames, f"in {path}")
    if name is None and len(frames) > 1:
        raise StudyError(f"{path} holds the data frames {listed(frames)}; pick one with --sheet")
    return frames[name or next(iter(frames))]


def _is_matrix(part: Any) -> bool:
    return getattr(part, "ndim", None) == 2 and not isinstance(part, pd.DataFrame)


def _of_matrix(matrix: Any) -> pd.DataFrame:
    """Columns without names are called V1, V2 and so on, as `as.data.frame` calls them."""
    frame = matrix.to_pandas() if hasattr(matrix, "to_pandas") else pd.DataFrame(matrix)
    if isinstance(frame.columns, pd.RangeIndex):
        frame.columns = [f"V{number + 1}" for number in frame.columns]
    return frame


def _parquet(path: Path) -> pd.DataFrame:
    try:
        source = pyarrow.dataset.dataset(path, format="parquet")
        cells.check_cells(path, source.count_rows(), len(source.schema))
        frame = source.to_table().to_pandas()
    except (pa.ArrowException, OSError) as error:
        raise StudyError(f"{path} is not Parquet that can be read: {described(error)}") from None
    frame = frame.reset_index(drop=not any(frame.index.names))
    return frame.set_axis(frame.index + 1)
