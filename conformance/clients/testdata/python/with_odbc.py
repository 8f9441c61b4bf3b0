"""psqlODBC, through pyodbc, on the tables of shop.sql."""

import os
from datetime import datetime
from decimal import Decimal

import pyodbc
from steps import step


def connect(options):
    return pyodbc.connect(
        "Driver={{PostgreSQL Unicode}};Server={PGHOST};Port={PGPORT};Database={PGDATABASE};"
        "UID={PGUSER};PWD={PGPASSWORD};".format_map(os.environ)
        + options
    )


def show(rows):
    print(*rows, sep="\n")


with connect("") as connection:
    catalog = connection.cursor()
    show(catalog.tables())
    for table in ["customers", "orders"]:
        show(column[:18] for column in catalog.columns(table))  # The driver's own columns follow, with OIDs.
        show(catalog.primaryKeys(table))
        show(catalog.foreignKeys(table))
        show(index[:10] for index in catalog.statistics(table))

for n, options in enumerate(["UseServerSidePrepare=0", "UseServerSidePrepare=1", "UseDeclareFetch=1;Fetch=7"]):
    step(f"read with {options}")
    with connect(options) as connection:
        join = "SELECT name, o.* FROM orders o JOIN customers c ON c.id = customer_id WHERE placed > ? ORDER BY o.id"
        rows = connection.execute(join, datetime(2026, 2, 20))
        print(rows.description)
        show(rows)
        show(connection.execute("SELECT {fn year(placed)}, count(*), sum(total) FROM orders GROUP BY 1"))
    step("write")
    with connection:
        cursor = connection.cursor()
        cursor.fast_executemany = True
        cursor.executemany("UPDATE orders SET total = total + ? WHERE id = ?", [(Decimal("0.5"), n + 1), (1, n + 50)])
        print(cursor.execute("DELETE FROM orders WHERE id BETWEEN ? AND ?", 190 + n, 191 + n).rowcount)
        try:  # The driver wraps each statement in a savepoint, so the transaction goes on.
            cursor.execute("INSERT INTO customers (name) VALUES (?)", "Çelik")
        except pyodbc.IntegrityError as error:
            print(error.args[0])
        show(cursor.execute("SELECT count(*), sum(total) FROM orders"))
