"""A PostgreSQL server of the test's own, from Debian's package. It listens only on a socket in its folder."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pyarrow as pa
import pyarrow.csv

TYPES = {pa.int64(): "bigint", pa.float64(): "float8", pa.string(): "text", pa.bool_(): "boolean", pa.date32(): "date"}


class Postgres:
    """Holds one table while the `with` block lasts."""

    def __init__(self, table):
        self.table = table.append_column("place", pa.array(range(len(table))))
        self.programs = max(Path("/usr/lib/postgresql").glob("*/bin"))
        # The server refuses to run as root.
        self.user = "postgres" if os.geteuid() == 0 else None

    def __enter__(self):
        self.folder = tempfile.mkdtemp()
        if self.user:
            shutil.chown(self.folder, self.user)
        self.run("initdb", "-D", "data", "--encoding=UTF8", "--locale=C", "--auth=trust", "--no-sync")
        self.run("pg_ctl", "start", "-D", "data", "-l", "log", "-o", f"-c listen_addresses= -k {self.folder}")
        return self

    def __exit__(self, *_):
        self.run("pg_ctl", "stop", "-D", "data", "-m", "immediate")
        shutil.rmtree(self.folder)

    def run(self, program, *arguments, text=""):
        command = [self.programs / program, *arguments]
        options = {"cwd": self.folder, "user": self.user, "stdout": subprocess.PIPE, "encoding": "utf-8"}
        return subprocess.run(command, input=text, check=True, **options).stdout

    def select(self, expression):
        """The expression's value for each row."""
        # A row must fit a page of 8 kB, so the table is a CSV file that a foreign table reads.
        pyarrow.csv.write_csv(self.table, Path(self.folder, "test.csv"))
        names = ['"' + name.replace('"', '""') + '"' for name in self.table.column_names]
        columns = ", ".join(f"{name} {TYPES[kind]}" for name, kind in zip(names, self.table.schema.types, strict=True))
        script = f"""
            BEGIN;
            CREATE EXTENSION file_fdw;
            CREATE SERVER files FOREIGN DATA WRAPPER file_fdw;
            CREATE FOREIGN TABLE test ({columns}) SERVER files
                OPTIONS (filename '{self.folder}/test.csv', format 'csv', header 'true');
            SELECT {expression} FROM test ORDER BY place;
            ROLLBACK;
        """
        flags = ["--quiet", "--tuples-only", "--no-align", "--no-psqlrc", "--set=ON_ERROR_STOP=1"]
        lines = self.run("psql", *flags, "--host", self.folder, "postgres", text=script).splitlines()
        return [float(line) if line else None for line in lines]
