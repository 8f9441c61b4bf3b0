-- Those that may hold hybrid tables, and those that are gone but still published. The limit -2 marks one that is half dropped.
SELECT datname::text FROM pg_database WHERE datallowconn AND NOT datistemplate AND datconnlimit <> -2
UNION
SELECT hybrid_database FROM hybrid_catalog.iceberg_tables WHERE hybrid_database NOT IN (SELECT datname FROM pg_database)
ORDER BY 1
