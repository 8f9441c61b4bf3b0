"""Inserts single rows into DuckLake from some threads, and prints what they saw as JSON.

Its arguments are a folder for the files, the threads, and the seconds of warm-up and of the run.
The variable CATALOG holds the URL of an empty Postgres database.
"""

import hashlib
import importlib.resources
import itertools
import json
import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import duckdb

folder, clients, warm_up, duration = sys.argv[1], int(sys.argv[2]), float(sys.argv[3]), float(sys.argv[4])


def quote(text):
    return "'" + str(text).replace("'", "''") + "'"


database = duckdb.connect(config={"autoinstall_known_extensions": False})
for name in ["postgres_scanner", "ducklake"]:
    files = importlib.resources.files(f"duckdb_extension_{name}") / "extensions" / f"v{duckdb.__version__}"
    database.execute(f"LOAD {quote(files / f'{name}.duckdb_extension')}")
database.execute(f"ATTACH {quote('ducklake:postgres:' + os.environ['CATALOG'])} AS lake (DATA_PATH {quote(folder)})")
database.execute("SET GLOBAL ducklake_max_retry_count = 100")
database.execute("SET GLOBAL ducklake_retry_wait_ms = 5")
database.execute("SET GLOBAL ducklake_retry_backoff = 1.1")
# DuckLake has no keys, so it is spared the checks that the hybrid table makes.
database.execute("CREATE TABLE lake.events (id bigint, reference text, account int, amount numeric(12, 2), note text)")

ids, latencies, errors = itertools.count(1), [], []
counted = time.monotonic() + warm_up


def insert(connection):
    now = 0
    while now < counted + duration:
        n, began = next(ids), time.monotonic()
        reference = hashlib.md5(str(n).encode()).hexdigest()
        try:
            connection.execute(f"INSERT INTO lake.events VALUES ({n}, '{reference}', {n % 100000}, 1.25, 'event {n}')")
        except duckdb.Error as error:
            now = time.monotonic()
            errors.append(str(error).splitlines()[0])
        else:
            now = time.monotonic()
            if now > counted:
                latencies.append(now - began)


with ThreadPoolExecutor(clients) as pool:
    list(pool.map(insert, [database.cursor() for _ in range(clients)]))
json.dump({"seconds": time.monotonic() - counted, "latencies": latencies, "errors": errors}, sys.stdout)
