-- An engine's optimiser must not simplify an overflow away.
CREATE TABLE t (id int PRIMARY KEY, i int, b bigint);
INSERT INTO t VALUES (1, 2147483647, 9223372036854775807), (2, -2147483648, 0), (3, 7, 7);
SELECT sum(i + 1) FROM t;  -- must fail
SELECT sum(b + 1) FROM t;  -- must fail
SELECT id FROM t WHERE i + 1 > 5;  -- must fail
SELECT id FROM t WHERE i - 1 < 0;  -- must fail
SELECT id FROM t WHERE i * 2 = 14;  -- must fail
SELECT id FROM t WHERE -i > 0;  -- must fail
SELECT sum(-id * 2 + 1 - id) FROM t;
