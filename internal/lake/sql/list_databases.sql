-- Not template0, which nobody can change, nor a database whose drop was cut short.
SELECT oid, datname FROM pg_database WHERE datconnlimit <> -2 AND NOT (datname = 'template0' AND oid < 16384 AND NOT datallowconn)
