CREATE TABLE t (id int PRIMARY KEY, a text, b int, note varchar(5), n numeric(6,2));
CREATE INDEX ON t (b);
INSERT INTO t VALUES (1, 'x,"y"', 10, 'one', 1.5), (2, NULL, 20, NULL, 'NaN'), (3, '', NULL, '(\)', NULL);
ALTER TABLE t ADD c int;
UPDATE t SET c = 1 WHERE id = 1;
SELECT id, a, c FROM t ORDER BY id;
ALTER TABLE t DROP a;
SELECT * FROM t WHERE id = 2;
ALTER TABLE t ADD a date;
SELECT id, a FROM t ORDER BY id;
ALTER TABLE t RENAME b TO swap \; ALTER TABLE t RENAME c TO b \; ALTER TABLE t RENAME swap TO c;
SELECT id, b, c FROM t WHERE c = 20 OR b = 1 ORDER BY id;
ALTER TABLE t RENAME id TO "Key";
INSERT INTO t VALUES (2);  -- must fail
ALTER TABLE t DROP c, ADD c text DEFAULT NULL;
DELETE FROM t WHERE "Key" = 3 RETURNING *;

BEGIN;
INSERT INTO t VALUES (4, 'a,"', 4, 4, '2024-01-01', 'before');
UPDATE t SET c = 'changed' WHERE "Key" = 2;
ALTER TABLE t DROP note;
UPDATE t SET b = 44 WHERE "Key" = 4;
ALTER TABLE t ADD note text;
INSERT INTO t VALUES (5, 5, 5, 'infinity', 'after', 'new');
SELECT "Key", b, c, note FROM t ORDER BY 1;
SAVEPOINT s;
ALTER TABLE t DROP c;
SELECT * FROM t ORDER BY 1;
ROLLBACK TO s;
COMMIT;
SELECT * FROM t ORDER BY 1;
BEGIN;
ALTER TABLE t DROP b, ADD gone int;
DELETE FROM t WHERE "Key" = 1;
ROLLBACK;
SELECT "Key", b FROM t ORDER BY 1;

ALTER TABLE t DROP CONSTRAINT t_pkey;
INSERT INTO t ("Key", b) VALUES (1, 100);
SELECT * FROM t WHERE "Key" = 1;
ALTER TABLE t DROP b;
DELETE FROM t WHERE n IS NULL;
ALTER TABLE t ADD PRIMARY KEY ("Key");
ALTER TABLE t ADD flag boolean NOT NULL DEFAULT true;
ALTER TABLE t ADD made serial;
ALTER TABLE t ADD twice int GENERATED ALWAYS AS ("Key" * 2) STORED;
ALTER TABLE t ADD needed int NOT NULL;  -- must fail
SELECT count(DISTINCT made), bool_and(flag), sum(twice) FROM t;
ALTER TABLE t DROP made, DROP twice, ALTER flag DROP DEFAULT;
ALTER TABLE t ALTER "Key" TYPE bigint;
ALTER TABLE t ALTER c TYPE varchar(3);  -- must fail
ALTER TABLE t ALTER c TYPE varchar(10);
ALTER TABLE t ALTER c TYPE varchar(20);
ALTER TABLE t ALTER c TYPE int USING length(c);
ALTER TABLE t ALTER c TYPE int USING c * 2;
ALTER TABLE t ALTER n TYPE numeric(12,2);
SELECT "Key", c, flag FROM t ORDER BY 1;
ALTER TABLE t DROP "Key";
SELECT * FROM t;

CREATE TYPE mood AS ENUM ('low', 'high');
CREATE DOMAIN five AS int DEFAULT 5;
CREATE TABLE typed (id int PRIMARY KEY, m mood);
INSERT INTO typed VALUES (1, 'low'), (2, 'high');
ALTER TYPE mood ADD VALUE 'middle' BEFORE 'high';
INSERT INTO typed VALUES (3, 'middle');
ALTER TABLE typed ADD d five, ADD other mood;
ALTER TYPE mood RENAME VALUE 'low' TO 'blue';
ALTER DOMAIN five ADD CHECK (VALUE < 5);  -- must fail
ALTER DOMAIN five SET NOT NULL;
SELECT * FROM typed ORDER BY m;
DROP TYPE mood CASCADE;
SELECT * FROM typed ORDER BY id;

-- A typed table's columns change with its type.
CREATE TYPE pair AS (id int, a text);
CREATE TABLE paired OF pair (PRIMARY KEY (id));
INSERT INTO paired VALUES (1, 'a'), (2, 'b'), (3, 'c');
ALTER TYPE pair RENAME ATTRIBUTE a TO b CASCADE;
UPDATE paired SET b = 'x' WHERE id = 1;
SET array_nulls = off;
ALTER TYPE pair ADD ATTRIBUTE c interval CASCADE;
RESET array_nulls;
SET IntervalStyle = sql_standard;
INSERT INTO paired VALUES (9, 'n', '-1 day -2 hours');
RESET IntervalStyle;
TABLE paired;
ALTER TYPE pair DROP ATTRIBUTE b CASCADE;
UPDATE paired SET c = '1 day' WHERE id = 2;
TABLE paired;
ALTER TYPE pair ALTER ATTRIBUTE id TYPE bigint CASCADE;
TABLE paired;
