"""A pytest plugin for SQLAlchemy's own suite. It records each test's outcome, and evicts rows between transactions."""

import json
import os
import re
from pathlib import Path

import psycopg

# An open transaction would hold eviction up.
MAY_EVICT = """
    SELECT EXISTS (SELECT FROM hybrid.tables WHERE resident_rows > 0) AND NOT EXISTS (
        SELECT FROM pg_stat_activity WHERE datname = current_database() AND state ^@ 'idle in transaction')"""

summary = {"outcomes": {}, "evictions": 0}


class Evictor:
    def __init__(self):
        self.connection = psycopg.connect(autocommit=True)
        self.committed = False

    def after_commit(self, _):
        self.committed = True

    def before_transaction(self, _):
        if self.committed and self.connection.execute(MAY_EVICT).fetchone()[0]:
            self.connection.execute("CALL hybrid.evict()")
            summary["evictions"] += 1
        self.committed = False


def pytest_collection_finish():
    from sqlalchemy import Engine, event  # The suite has to be the first to import it.

    if os.environ["EVICT"] == "true":
        evictor = Evictor()
        event.listen(Engine, "commit", evictor.after_commit)
        event.listen(Engine, "begin", evictor.before_transaction)


def pytest_runtest_logreport(report):
    if not report.passed or report.when == "call":
        name = re.sub(r"^.*?::|_postgresql\+\w+?_[\d_]+", "", report.nodeid)  # Without the file and the version.
        summary["outcomes"][name] = {"outcome": report.outcome, "detail": report.longreprtext[-1500:]}


def pytest_sessionfinish():
    Path(os.environ["REPORT"]).write_text(json.dumps(summary))
