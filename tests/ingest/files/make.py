"""Writes the workbooks and the Parquet and Arrow files of this folder with other programs.

It needs openpyxl, msoffcrypto-tool, pyarrow and LibreOffice.
"""

import base64
import datetime as dt
import shutil
import subprocess
import tempfile
from pathlib import Path

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
from msoffcrypto.format.ooxml import OOXMLFile
from pyarrow.parquet import encryption

HERE = Path(__file__).parent

SHEETS = {
    "Cover": [["Claims of the first quarter"], ["See the next sheet"]],
    "Claims": [
        ["Claims"],
        [],
        [None, "day", "at", "wait", "zip", "paid", "note", "double"],
        [None, dt.date(2024, 2, 29), dt.datetime(2024, 3, 1, 23, 59, 59), dt.time(9, 30), "01234", 1.234, 'a\n"b"; c'],
        [None, dt.date(1999, 12, 31), dt.datetime(2024, 3, 2), dt.timedelta(hours=26), "99501", "#N/A", None, "=2*3"],
    ],
    "2023": [["ward", "beds", "day"], ["a\nb", 1.234, "01/02/2024"], [None, "2,5", dt.date(2024, 5, 6)], ["Total", 3]],
}


def workbooks():
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in SHEETS.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book["2023"].merge_cells("A2:A3")
    book.save(HERE / "claims.xlsx")

    with tempfile.TemporaryDirectory() as folder:
        for extension in ("xls", "ods"):
            convert = ["soffice", "--headless", "--convert-to", extension, "--outdir", folder, HERE / "claims.xlsx"]
            subprocess.run(convert, check=True)
            shutil.copy(Path(folder) / f"claims.{extension}", HERE)
    with (HERE / "claims.xlsx").open("rb") as plain, (HERE / "encrypted.xlsx").open("wb") as encrypted:
        OOXMLFile(plain).encrypt("password", encrypted)


class PlainKeys(encryption.KmsClient):
    def __init__(self, _config):
        super().__init__()

    def wrap_key(self, key, _name):
        return base64.b64encode(key)


def typed_files():
    far = pa.array([dt.datetime(9999, 12, 31, 3), dt.datetime(1500, 6, 1)], pa.timestamp("us"))
    times = pa.table({"far": far, "fine": pa.array([1001, None], pa.timestamp("ns"))})
    pq.write_table(times, HERE / "int96.parquet", use_deprecated_int96_timestamps=True, store_schema=False)

    table = pa.table({"x": [0x1122334455667788, 5]})
    plain = {"store_schema": False, "use_dictionary": False, "write_statistics": False}
    pq.write_table(table, HERE / "brotli.parquet", compression="brotli", **plain)
    pq.write_table(table, HERE / "checksum.parquet", compression="none", write_page_checksum=True, **plain)
    for name, is_plain in (("encrypted", False), ("signed", True)):
        keys = encryption.EncryptionConfiguration("f", column_keys={"c": ["x"]}, plaintext_footer=is_plain)
        factory = encryption.CryptoFactory(PlainKeys)
        properties = factory.file_encryption_properties(encryption.KmsConnectionConfig(), keys)
        pq.write_table(table, HERE / f"{name}.parquet", encryption_properties=properties, **plain)

    old = pa.ipc.IpcWriteOptions(use_legacy_format=True, metadata_version=pa.ipc.MetadataVersion.V4)
    for name, new_writer in (("old.arrows", pa.ipc.new_stream), ("old.arrow", pa.ipc.new_file)):
        with new_writer(HERE / name, table.schema, options=old) as writer:
            writer.write_table(table)


if __name__ == "__main__":
    workbooks()
    typed_files()
