SELECT n::bigint AS id, md5(n::text) AS reference, n % 100000 AS account, (n % 1000 + 0.25)::numeric(12, 2) AS amount,
       'event ' || n AS note
FROM generate_series(1, {{.Rows}}) n
