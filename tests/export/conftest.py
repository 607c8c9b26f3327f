"""The three SQL engines, each as a function from an expression and a frame to the expression's values."""

import os
import shutil
import sqlite3
import subprocess
import tempfile
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

TYPES = {"float64": "DOUBLE PRECISION", "float32": "FLOAT4", "int64": "BIGINT", "bool": "BOOLEAN"}


@pytest.fixture(scope="session")
def postgresql():
    """A connection to a server of the tests' own, on a socket in a temporary folder."""
    psycopg = pytest.importorskip("psycopg")
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    if found is None:
        pytest.skip("there is no PostgreSQL server to start: initdb was not found")
    user = {"user": "nobody"} if os.geteuid() == 0 else {}  # the server refuses to run as root
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, **user)

        def run(program, *arguments):
            command = [Path(found).with_name(program), "-D", f"{folder}/data", *arguments]
            subprocess.run(command, cwd=folder, check=True, capture_output=True, **user)

        try:
            run("initdb", "-U", "scopt", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync")
            run("pg_ctl", "start", "-w", "-l", "log", "-o", f"-k {folder} -c listen_addresses= -c fsync=off -c jit=off")
        except (OSError, subprocess.CalledProcessError) as error:
            pytest.skip(f"no PostgreSQL server could be started: {error}")
        try:
            with psycopg.connect(host=folder, user="scopt", dbname="postgres", autocommit=True) as connection:
                yield connection
        finally:
            run("pg_ctl", "stop", "-m", "immediate")


class Engine:
    def __init__(self, dialect, connection):
        self.dialect, self.connection = dialect, connection

    def evaluate(self, expression, frame):
        """The values go in as parameters, so that no quoting of the package's own is trusted."""
        names = ['"' + name.replace('"', '""') + '"' for name in frame]
        columns = ", ".join(f"{name} {TYPES.get(str(kind), 'TEXT')}" for name, kind in zip(names, frame.dtypes))
        self.connection.execute("DROP TABLE IF EXISTS scored")
        self.connection.execute(f"CREATE TABLE scored (place INTEGER, {columns})")
        mark = "%s" if self.dialect == "postgresql" else "?"
        cells = zip(range(len(frame)), *(frame[name].tolist() for name in frame))
        values = [None if pd.isna(cell) else cell for row in cells for cell in row]
        rows = ", ".join([f"({', '.join([mark] * (len(names) + 1))})"] * len(frame))
        self.connection.execute(f"INSERT INTO scored VALUES {rows}", values)
        return [
            value for (value,) in self.connection.execute(f"SELECT {expression} FROM scored ORDER BY place").fetchall()
        ]


@pytest.fixture(params=["sqlite", "duckdb", "postgresql"])
def engine(request):
    if request.param == "postgresql":
        yield Engine("postgresql", request.getfixturevalue("postgresql"))
        return
    module = sqlite3 if request.param == "sqlite" else pytest.importorskip("duckdb")
    with closing(module.connect(":memory:")) as connection:
        yield Engine(request.param, connection)
