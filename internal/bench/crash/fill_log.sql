-- A row that comes and goes puts over a megabyte in the log, which hybrid.evict() then rotates and truncates.
INSERT INTO transfers SELECT -1, 'filler', string_agg(md5(n::text), '') FROM generate_series(1, 17000) n;
DELETE FROM transfers WHERE id = -1
