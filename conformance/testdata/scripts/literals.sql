-- Statements that differ only in their literals share a plan, so each is sent several times over.
CREATE TABLE t (id bigint PRIMARY KEY, code char(4) UNIQUE, day date, price numeric(6, 2), note text);
CREATE INDEX ON t (day);
CREATE INDEX ON t (price);
INSERT INTO t SELECT n, 'c' || n, date '2020-01-01' + n, n / 4.0, 'note ' || n FROM generate_series(-3, 40) n;
INSERT INTO t VALUES (-2147483648, 'low', NULL, NULL, '$1'), (5000000000, 'it''s', NULL, NULL, '\');

SELECT * FROM t WHERE id = 1;
SELECT * FROM t WHERE id = 2;
SELECT * FROM t WHERE id = 5000000000;
SELECT * FROM t WHERE id = 3.0;
SELECT * FROM t WHERE id = 3.5;
SELECT * FROM t WHERE id = '4';
SELECT * FROM t WHERE id = 'four';  -- must fail
SELECT * FROM t WHERE id = -2;
SELECT * FROM t WHERE id = -2147483648;
SELECT * FROM t WHERE code = 'c5';
SELECT * FROM t WHERE code = 'c6  ';
SELECT * FROM t WHERE code = 'it''s';
SELECT * FROM t WHERE code = 7;  -- must fail
SELECT id + 1, price - 0.5, note = '$1' FROM t WHERE id IN (1, -2147483648);
SELECT id + 9000000000, price - 1, note = '\' FROM t WHERE id IN (2, 5000000000);
SELECT id, note FROM t WHERE price > 8.5 ORDER BY 1 LIMIT 2;
SELECT id, note FROM t WHERE price > 2.25 ORDER BY 1 LIMIT 2;
SELECT -id, note FROM t WHERE id > 30 ORDER BY - -1 LIMIT 2;

UPDATE t SET price = price + 1 WHERE id = 10 RETURNING *;
UPDATE t SET price = price + 2 WHERE id = 11 RETURNING *;
UPDATE t SET price = price + 100000 WHERE id = 12;  -- must fail
UPDATE t SET price = price + 3 WHERE id = 12 RETURNING *;
UPDATE t SET note = 'a' WHERE id IN (13, 14);
UPDATE t SET note = 'b' WHERE id IN (15, 16);
DELETE FROM t WHERE id = 2147483647 + 1;  -- must fail
DELETE FROM t WHERE id = 16 + 1;
UPDATE t SET note = 'narrow' WHERE id = length(to_hex(-2147483648)) RETURNING id;
UPDATE t SET note = 'first arm' WHERE id = coalesce(30 + 0, 1 / 0) RETURNING id;
UPDATE t SET note = 'first arm' WHERE id = coalesce(30 + 1, 1 / 0) RETURNING id;
UPDATE t SET note = 'first arm' WHERE id = coalesce(30 + 2, 1 / 0) RETURNING id;
UPDATE t SET note = 'first arm' WHERE id = coalesce(30 + 3, 1 / 0) RETURNING id;
UPDATE t SET note = 'first arm' WHERE id = coalesce(30 + 4, 1 / 0) RETURNING id;
UPDATE t SET note = 'first arm' WHERE id = coalesce(30 + 5, 1 / 0) RETURNING id;
UPDATE t SET note = 'first arm' WHERE id = coalesce(30 + 6, 1 / 0) RETURNING id;

UPDATE t SET note = 'first' WHERE day = '01/02/2020' RETURNING id;
SET DateStyle = 'ISO, DMY';
UPDATE t SET note = 'second' WHERE day = '01/02/2020' RETURNING id;
RESET DateStyle;

-- The proxy's own prepared statements neither show nor mind being dropped.
SELECT count(*) FROM pg_prepared_statements;
DELETE FROM t WHERE id = 20;
DEALLOCATE ALL;
DELETE FROM t WHERE id = 21;
DISCARD ALL;
DELETE FROM t WHERE id = 22;
BEGIN;
DELETE FROM t WHERE id = 23;
DO $$ BEGIN DEALLOCATE ALL; END $$;
DELETE FROM t WHERE id = 24;
SAVEPOINT s;
SELECT 1 / 0;  -- must fail
DELETE FROM t WHERE id = 25 AND price > 0;  -- must fail
ROLLBACK TO s;
DELETE FROM t WHERE id = 25 AND price > 0;
COMMIT;
CREATE FUNCTION run(command text) RETURNS void LANGUAGE plpgsql AS $$ BEGIN EXECUTE command; END $$;
BEGIN;
DELETE FROM t WHERE id = 28;
SELECT run('deallocate all');
DELETE FROM t WHERE id = 29;
COMMIT;
CREATE FUNCTION forget() RETURNS void LANGUAGE plpgsql AS $$ BEGIN DEALLOCATE ALL; END $$;
BEGIN;
DELETE FROM t WHERE id = 26;
SELECT forget();
DELETE FROM t WHERE id = 27;
COMMIT;
TABLE t;
