CREATE TABLE t (id int PRIMARY KEY, v int, doc jsonb, twice int GENERATED ALWAYS AS (v * 2) STORED);
CREATE TABLE wanted (id int, v int);
INSERT INTO t SELECT n, n, jsonb_build_object('tags', jsonb_build_array(n, n + 1)) FROM generate_series(1, 9) n;
INSERT INTO wanted VALUES (1, 10), (2, 20), (12, 120);
SELECT id, tag FROM t, JSON_TABLE(doc, '$.tags[*]' COLUMNS (tag int PATH '$')) tags WHERE id < 3;
SELECT JSON_VALUE(doc, '$.tags[1]' RETURNING int), JSON_EXISTS(doc, '$.no'), doc::text IS JSON OBJECT FROM t WHERE id = 4;
SELECT JSON_ARRAYAGG(v ORDER BY id) FROM t LIMIT 1;
SELECT JSON_ARRAY(SELECT v FROM t WHERE id > 6 ORDER BY id);
SELECT any_value(v), sum(v + 1_000 + 0x10) FROM (SELECT * FROM t WHERE id = 5);
SELECT id FROM t WHERE v = '0x3' OR v = '0_4';
ALTER TABLE t ALTER twice SET EXPRESSION AS (v * 3);
SELECT * FROM t;
CREATE VIEW low AS SELECT id, v FROM t WHERE id < 5;
MERGE INTO low USING wanted ON low.id = wanted.id WHEN MATCHED THEN UPDATE SET v = -1 WHEN NOT MATCHED BY SOURCE THEN UPDATE SET v = -2;
SELECT * FROM t;
WITH merged AS (
    MERGE INTO t USING wanted ON t.id = wanted.id
    WHEN MATCHED THEN UPDATE SET v = wanted.v
    WHEN NOT MATCHED THEN INSERT (id, v) VALUES (wanted.id, wanted.v)
    WHEN NOT MATCHED BY SOURCE AND t.id > 7 THEN DELETE
    RETURNING merge_action() AS action, t.id, (SELECT count(*) FROM wanted) AS sources)
SELECT * FROM merged;
SELECT * FROM t;
ALTER TABLE t SET ACCESS METHOD heap;
ALTER TABLE t SET ACCESS METHOD DEFAULT;
SELECT * FROM t;
CREATE TABLE parted (id int) PARTITION BY RANGE (id) USING hybrid;
CREATE TABLE part PARTITION OF parted DEFAULT;
INSERT INTO parted VALUES (1), (2);
SELECT sum(id) FROM parted;

SET event_triggers = off;  -- proxy only, must fail
ALTER ROLE CURRENT_USER SET event_triggers = 0;  -- proxy only, must fail
SET event_triggers = on;
