-- A zone's offset at the start of 1970, and each change until 2050, as JSON pairs of a time and an offset in seconds.
-- Postgres itself takes changes to be over two days apart, so this looks that often and then halves the gap.
-- It runs under the client's search_path, so every name is qualified.
WITH RECURSIVE samples AS (
    SELECT at, $1 AS after, pg_catalog.lag($1) OVER (ORDER BY at) AS before
    FROM pg_catalog.generate_series(0, 2524608000, 131072) at
), search AS (
    SELECT at, after, CASE WHEN before IS NULL THEN 0 ELSE 65536 END AS step FROM samples
    WHERE before IS NULL OR before OPERATOR(pg_catalog.<>) after
    UNION ALL
    SELECT (SELECT CASE WHEN $1 OPERATOR(pg_catalog.=) after THEN at ELSE search.at END
            FROM pg_catalog.int8mi(search.at, step) at), after, step OPERATOR(pg_catalog./) 2
    FROM search WHERE step OPERATOR(pg_catalog.>) 0
)
SELECT pg_catalog.json_agg(ARRAY[at, after] ORDER BY at)::pg_catalog.text FROM search WHERE step OPERATOR(pg_catalog.=) 0
