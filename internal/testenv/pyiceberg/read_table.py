"""Answers each line of JSON that names an Iceberg table with one that holds it, with values as Postgres spells them."""

import datetime
import decimal
import functools
import json
import os
import re
import sys
import traceback

import pyarrow as pa
import pyiceberg.io.pyarrow  # noqa: F401 (or each child would import it)
from pyiceberg.table import StaticTable

EPOCH = datetime.date(1970, 1, 1)
DAYS_PER_400_YEARS = 146_097
MICROS_PER_DAY = 86_400_000_000
SPECIAL_FLOATS = {"nan": "NaN", "inf": "Infinity", "-inf": "-Infinity"}


@functools.cache
def date_and_era(days):
    # Python's dates end at the years 1 and 9999, but the calendar repeats.
    cycles, days = divmod(days, DAYS_PER_400_YEARS)
    date = EPOCH + datetime.timedelta(days)
    year = date.year + 400 * cycles
    year, era = (year, "") if year > 0 else (1 - year, " BC")
    return f"{year:04}-{date:%m-%d}", era


def time_text(micros):
    seconds, fraction = divmod(micros, 1_000_000)
    clock = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return f"{clock}.{fraction:06}".rstrip("0") if fraction else clock


def timestamp_text(micros, zone):
    days, micros = divmod(micros, MICROS_PER_DAY)
    date, era = date_and_era(days)
    return f"{date} {time_text(micros)}{zone}{era}"


def float_text(shortest, max_plain_digits):
    if shortest in SPECIAL_FLOATS:
        return SPECIAL_FLOATS[shortest]
    number = decimal.Decimal(shortest).normalize()
    exponent = number.adjusted()
    if -4 <= exponent < max_plain_digits:
        return f"{number:f}"
    return f"{number.scaleb(-exponent):f}e{exponent:+03}"


def element_text(text):
    if text is None:
        return "NULL"
    if text.upper() in ("", "NULL") or re.search(r'[{},"\\\s]', text, re.ASCII):
        return '"' + re.sub(r'["\\]', r"\\\g<0>", text) + '"'
    return text


def spell(column, form):
    return [None if value is None else form(value) for value in column.to_pylist()]


def texts(column, iceberg_type):
    """Returns the text of each value in an Arrow array, or None for a null."""
    match re.match(r"\w+", str(iceberg_type))[0]:
        case "string" | "int" | "long":
            return column.cast(pa.large_string()).to_pylist()
        case "boolean":
            return spell(column, lambda value: "t" if value else "f")
        case "decimal":
            return spell(column, lambda value: f"{value:f}")
        case "float":
            return spell(column.cast(pa.string()), lambda value: float_text(value, 6))
        case "double":
            return spell(column.cast(pa.string()), lambda value: float_text(value, 15))
        case "date":
            return spell(column.cast(pa.int32()), lambda days: "".join(date_and_era(days)))
        case "time":
            return spell(column.cast(pa.int64()), time_text)
        case "timestamp":
            return spell(column.cast(pa.int64()), lambda micros: timestamp_text(micros, ""))
        case "timestamptz":
            return spell(column.cast(pa.int64()), lambda micros: timestamp_text(micros, "+00"))
        case "uuid":
            return spell(column, str)
        case "binary" | "fixed":
            return spell(column, lambda value: "\\x" + value.hex())
        case "list":
            return [array_text(value.values, iceberg_type.element_type) if value.is_valid else None for value in column]
    sys.exit(f"no Postgres text is defined for the Iceberg type {iceberg_type}")


def array_text(elements, element_type):
    return "{" + ",".join(map(element_text, texts(elements, element_type))) + "}"


def read(location, properties):
    table = StaticTable.from_metadata(location, properties)
    fields = table.schema().fields
    data = table.scan().to_arrow()
    columns = [texts(data[field.name], field.field_type) for field in fields]
    snapshots = sorted(table.snapshots(), key=lambda snapshot: snapshot.sequence_number)
    return {
        "Columns": [field.name for field in fields],
        "Rows": list(zip(*columns, strict=True)),
        "Snapshots": [snapshot.summary.model_dump() for snapshot in snapshots],
    }


def answer(request):
    try:
        result = read(**request)
    except Exception:
        result = {"Error": traceback.format_exc()}
    print(json.dumps(result), flush=True)


# The imports take far longer than a read. A child for each read keeps PyIceberg's caches from hiding a lost file.
for line in sys.stdin:
    if os.fork() == 0:
        answer(json.loads(line))
        os._exit(0)
    if os.wait()[1] != 0:
        sys.exit("the reader crashed")
