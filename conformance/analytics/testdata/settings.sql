SET TimeZone = 'America/New_York';
SELECT id, at, at::date, extract(hour FROM at), at + interval '1 day' FROM events WHERE at >= '2024-03-10 02:00' ORDER BY 2;
SELECT id FROM events WHERE at::date = '2023-12-31' OR at > day OR at < $1;  -- with 2024-03-09 02:31
SELECT date_trunc('day', at), date_trunc('hour', at), count(*), max(at + interval '1 day') FROM events GROUP BY 1, 2;

SET DateStyle = 'German, DMY';
SELECT day, at, day::text FROM events WHERE day IN ('03.10.2024', '01/02/2024') OR day = $1;  -- with 02/01/2024
SELECT id FROM events WHERE day::text LIKE '10.%';

SET extra_float_digits = 0;
SELECT ratio, ratio::text FROM events WHERE ratio IN (0.1::float8 + 0.2::float8, 1 / 3::float8) OR ratio > $1;  -- with 9.999999999999998e21

SET search_path = other, pg_catalog, public;
SELECT id + 1, label, length(label) FROM events WHERE length(label) = 42 AND id + 1 = 6;
SELECT count(*) FROM events JOIN public.events e ON e.id OPERATOR(pg_catalog.+) 2 = events.id;
