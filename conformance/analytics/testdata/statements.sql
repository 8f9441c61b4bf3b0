-- SELECTs inside other statements. Under hybrid.route = 'lake' each runs on the engine, or fails.
BEGIN;
CREATE TABLE totals AS SELECT name, city, quantity, sum(price) AS total, max(price)::numeric(12, 3) AS most, price, city::varchar AS loose
FROM orders JOIN customers c ON c.id = customer GROUP BY name, city, quantity, price;
SELECT attname, format_type(atttypid, atttypmod), attcollation::regcollation FROM pg_attribute WHERE attrelid = 'totals'::regclass AND attnum > 0;
INSERT INTO totals (city, quantity, total) SELECT 'all', quantity, avg(price) FROM orders WHERE day < $1 GROUP BY quantity RETURNING *;  -- with 2024-01-03
INSERT INTO totals (quantity, name, city, most, price) SELECT '15', c.*, NULL, $1 FROM (SELECT name, city FROM customers WHERE id < 3) c RETURNING *;  -- with 2.555
SELECT count(*), sum(total) FROM totals;
SELECT city, max(id) INTO TEMPORARY latest FROM customers GROUP BY city;
TABLE latest;
COPY (SELECT day, count(*) FROM orders GROUP BY day ORDER BY day LIMIT 3) TO STDOUT CSV HEADER;
COPY customers TO STDOUT;

-- A statement does not see its own rows, and an upsert finds the cold ones.
INSERT INTO customers SELECT id + 100, name, city, referrer FROM customers;
INSERT INTO customers (id, referrer) SELECT customer, count(*) FROM orders WHERE customer BETWEEN 49 AND 52 GROUP BY 1
ON CONFLICT (id) DO UPDATE SET referrer = excluded.referrer RETURNING *;

-- A cursor sees the rows as they were when it was declared.
DECLARE back SCROLL CURSOR FOR SELECT id, city FROM customers WHERE id > 48 ORDER BY id;
DELETE FROM customers WHERE id = 50;
FETCH 3 FROM back;
SELECT * FROM revenue ORDER BY city;
FETCH BACKWARD 2 FROM back;
MOVE ABSOLUTE 0 IN back;
FETCH ALL FROM back;
ROLLBACK;

DECLARE held CURSOR WITH HOLD FOR SELECT quantity, count(*) FROM orders GROUP BY 1 ORDER BY 1;
FETCH 2 FROM held;
FETCH ALL FROM held;
CLOSE held;

PREPARE daily (date) AS SELECT count(*), sum(price) FROM orders WHERE day = $1;
EXECUTE daily ('2024-02-01');

BEGIN;
CREATE MATERIALIZED VIEW cities AS SELECT city, count(*) FROM customers GROUP BY city;
DELETE FROM customers WHERE id < 4;
REFRESH MATERIALIZED VIEW cities;
SELECT * FROM cities;
ROLLBACK;

-- Postgres does not evaluate a constant that a constant condition rules out.
SELECT sum(CASE WHEN $1::int <> 0 THEN quantity * (100 / $1) ELSE 1 END) FROM orders WHERE $2 = 'any' OR day > $2::date;  -- with 0, any
SELECT count(*) FROM orders WHERE quantity > coalesce(5, 1 / 0, customer) AND CASE 0 WHEN 0 THEN true WHEN 1 THEN id > 1 / 0 END;

SELECT sum(10 / quantity) FROM orders;  -- must fail
SELECT sum(customer * 2000000) FROM orders;  -- must fail
SELECT c.id, o.quantity FROM customers c LEFT JOIN orders o ON o.id = c.id - 48;
