CREATE TABLE t (id int PRIMARY KEY, v int);
INSERT INTO t VALUES (1, 1), (2, NULL), (3, 3);
UPDATE t SET v = v + 1 WHERE id = 1 RETURNING old.v, new.v;
INSERT INTO t VALUES (3, 30), (4, 40) ON CONFLICT (id) DO UPDATE SET v = excluded.v RETURNING old.*, new.*;

-- A virtual column is NULL in the row that a trigger logs.
CREATE TABLE virtual (v int, twice int GENERATED ALWAYS AS (v * 2));  -- proxy only, must fail
CREATE TABLE later (v int);
ALTER TABLE later ADD twice int GENERATED ALWAYS AS (v * 2);  -- proxy only, must fail

CREATE TABLE stays (room int4range, during daterange, PRIMARY KEY (room, during WITHOUT OVERLAPS));
CREATE TABLE meals (room int4range, during daterange, FOREIGN KEY (room, PERIOD during) REFERENCES stays);
INSERT INTO stays VALUES ('[1,2)', '[2026-01-01,2026-01-10)');
INSERT INTO meals VALUES ('[1,2)', '[2026-01-02,2026-01-03)');
INSERT INTO stays VALUES ('[1,2)', '[2026-01-09,2026-01-12)');  -- must fail
UPDATE stays SET during = '[2026-01-05,2026-01-10)';  -- must fail
SELECT * FROM stays JOIN meals USING (room);

CREATE TABLE checked (v int CHECK (v > 0) NOT ENFORCED);
CREATE TABLE known (id int PRIMARY KEY) USING heap;
CREATE TABLE linked (id int REFERENCES known NOT ENFORCED);
CREATE TABLE stage (id int, v int) USING heap;
INSERT INTO stage VALUES (99, -1);
INSERT INTO checked VALUES (-2) \; INSERT INTO linked VALUES (98);
CREATE TEMPORARY VIEW ids AS SELECT id FROM stage;
CALL hybrid.load('linked', source => 'ids', rejects => 'unlinked');  -- proxy only
SELECT 1 / (count(*) = 2)::int FROM linked;  -- proxy only
DELETE FROM checked RETURNING *;

BEGIN;
CREATE TABLE lax (v int);
INSERT INTO lax VALUES (NULL), (1);
ALTER TABLE lax ADD CONSTRAINT filled NOT NULL v NOT VALID;
COMMIT;
DELETE FROM lax WHERE v IS NULL RETURNING *;
