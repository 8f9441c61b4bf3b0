"""pandas, on the tables of shop.sql and on one of its own."""

import pandas as pd
import sqlalchemy as sa
from steps import step

engine = sa.create_engine("postgresql+psycopg://")


def show(frame):
    print(frame.dtypes, frame.to_csv(index=False), sep="\n")


orders = pd.read_sql_table("orders", engine, index_col="id").sort_index()
show(orders)
spent = sa.text("""
    SELECT name, date_trunc('month', placed) AS month, sum(total), avg(total)
    FROM orders JOIN customers c ON c.id = customer_id WHERE total > :least GROUP BY 1, 2 ORDER BY 1, 2""")
show(pd.read_sql(spent, engine, params={"least": 10}))
with engine.connect().execution_options(stream_results=True) as connection:
    print([part.total.sum() for part in pd.read_sql("SELECT * FROM orders ORDER BY id", connection, chunksize=60)])

report = orders.assign(share=orders.total / 7, day=orders.placed.dt.date, **{"Odd %name": float("inf")})
for if_exists, method in [("fail", None), ("append", "multi"), ("replace", None), ("delete_rows", "multi")]:
    step(f"to_sql, {if_exists}")
    print(report.to_sql("report", engine, if_exists=if_exists, method=method, chunksize=80))
    step("read it back")
    show(pd.read_sql_table("report", engine).sort_values("id"))
