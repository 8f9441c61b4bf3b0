-- Queries in the shapes that Trino 483 is known to get wrong, by the numbers of trinodb/trino. One is on each line.

-- 30989: an aggregate over an outer join with no equality, whose inner side is empty.
SELECT a.i, count(*) FROM (SELECT DISTINCT i FROM t) a LEFT JOIN (SELECT * FROM u WHERE i + 0 > 5) b ON true GROUP BY a.i
SELECT count(*) FROM (SELECT * FROM u WHERE i + 0 > 5) b RIGHT JOIN (SELECT max(i) FROM t) a ON true

-- 30988: a FULL JOIN with a side that has one row and no column in use.
SELECT count(*) FROM (SELECT max(i) FROM t) a FULL JOIN (SELECT min(i) FROM u) b ON false
SELECT b.least FROM (SELECT max(i) FROM t) a FULL JOIN (SELECT min(i) AS least FROM u) b ON false
SELECT a.most FROM (SELECT max(i) AS most FROM t) a FULL JOIN (SELECT 1 AS one) b ON a.most = 9 AND false
SELECT b.i FROM (SELECT 1) a FULL JOIN (SELECT i FROM t GROUP BY ROLLUP (i)) b ON false
SELECT c.least FROM ((SELECT 1) a CROSS JOIN (SELECT 2) b) FULL JOIN (SELECT min(i) AS least FROM u) c ON false

-- 29095: a NULL key beside several DISTINCT aggregates. 30608: BETWEEN beside them.
SELECT k, count(DISTINCT i), count(DISTINCT day) FROM t GROUP BY k
SELECT k, count(DISTINCT i), count(DISTINCT day) FROM t WHERE day + i > date '2000-01-01' GROUP BY k

-- 31068: NULL in a list of consecutive values, which Trino also makes of equalities.
SELECT n, i IN (1, 2, NULL), i NOT IN (1, 2, NULL), i IN (1, NULL) FROM t GROUP BY 1, 2, 3, 4
SELECT n FROM t WHERE i = 1 OR i = 2 OR i = NULL
SELECT n FROM t WHERE NOT (i = 1 OR i = 2 OR i = NULL)
SELECT n FROM t WHERE NOT (i <> 1 AND i <> 2 AND i <> NULL)
SELECT n FROM t WHERE i = 1 OR i = 2 OR i = ANY ('{NULL}')
SELECT n FROM t WHERE day = '2024-01-01' OR day = '2024-01-02' OR day = NULL
SELECT n FROM t, (SELECT NULL::int AS none) s WHERE i IN (1, 2, none)
SELECT n FROM t, (SELECT NULL::int AS none) s WHERE NOT (i <> 1 AND i <> 2 AND i <> none)
SELECT n FROM t, (SELECT NULL::int AS none) s WHERE i = 1 AND n > 0 OR i = 2 AND n > 0 OR i = none AND n > 0
SELECT t.n FROM t LEFT JOIN nothing ON nothing.i = t.n WHERE t.i = 1 OR t.i = 2 OR t.i = nothing.i

-- 31065, 31081 and 30992: CASE with an operand that is compared with itself, is constant, or is NULL.
SELECT n FROM t WHERE CASE i WHEN 7 THEN false WHEN i THEN true ELSE false END
SELECT n FROM t, (SELECT 1 AS one, NULL::int AS none) s WHERE CASE one WHEN i THEN false WHEN 1 THEN CASE none WHEN i THEN false ELSE true END END

-- 31084: IS NOT DISTINCT FROM between a cast and a constant.
SELECT n FROM t WHERE i IS NOT DISTINCT FROM 2::bigint
SELECT n FROM t WHERE i IS NOT DISTINCT FROM 2.5 OR day IS NOT DISTINCT FROM timestamp '2024-01-01 12:00'
SELECT n FROM t WHERE wide IS NOT DISTINCT FROM 9223372036854775807.0

-- 31069 and 31080: IN over NaN, and over moments written in several zones.
SELECT n FROM t WHERE level IN (0.5, 1.5) OR level = level
SELECT n FROM t WHERE at IN ('2024-01-01 09:00+09', '2024-01-01 19:00-05')

-- 30600 and 30991: sums and averages that outgrow their type.
SELECT n, sum(wide) OVER (ORDER BY n ROWS 1 PRECEDING), avg(wide) OVER () FROM t

-- 30686, 31004 and 31187 to 31190: char beside varchar.
SELECT t.n, u.n, rtrim(t.code, 'b') FROM t JOIN t u ON t.code::varchar = u.label WHERE t.code <> 'ab '
