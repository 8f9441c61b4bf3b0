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

-- A product is first tried in 18 digits. Here the rows that need more come last, after others have been given.
CREATE TABLE sales (id int PRIMARY KEY, price numeric(15, 2), share numeric(15, 2));
INSERT INTO sales SELECT n, n, 0.25 FROM generate_series(1, 5000) n;
SELECT sum(price * (1 - share)), sum(price * (1 - share) * (1 + share)) FROM sales;
INSERT INTO sales VALUES (5001, 9999999999999.99, 9999999999999.99), (5002, -99999999.99, 1000000.01), (5003, 10000000, 10000000);
SELECT sum(price * (1 - share)), max(price * share) FROM sales;
SELECT id, price * share FROM sales WHERE price * share <> 1;
SELECT price * share FROM sales WHERE id > 5001 AND price * share < 0;
SELECT sum(price * share) FROM sales WHERE id = 5003;
