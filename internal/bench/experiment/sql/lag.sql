SELECT coalesce(extract(epoch FROM max(lag)), 0)::float8 FROM hybrid.tables
