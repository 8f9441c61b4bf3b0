CREATE TABLE t (a int, b text, c numeric);
INSERT INTO t VALUES (1, 'x', 1.0), (1, 'x', 1.0), (1, 'x', 1.00), (2, NULL, NULL), (2, NULL, NULL), (NULL, NULL, NULL), (3, '', 0);
INSERT INTO t VALUES (1, 'x', 1.0);
SELECT * FROM t;
DELETE FROM t WHERE ctid = (SELECT min(ctid) FROM t WHERE a = 2);
SELECT a, count(*) FROM t GROUP BY a;
UPDATE t SET b = 'y' WHERE c::text = '1.0';
UPDATE t SET a = a + 1;
DELETE FROM t WHERE a IS NULL;
SELECT * FROM t;
ALTER TABLE t ADD PRIMARY KEY (a);  -- must fail
DELETE FROM t x USING t y WHERE x.a = y.a AND x.ctid > y.ctid AND x.b = y.b;
DELETE FROM t WHERE b = 'x';
ALTER TABLE t ADD PRIMARY KEY (a);
INSERT INTO t VALUES (3);  -- must fail
UPDATE t SET c = 7 WHERE a = 3;
ALTER TABLE t DROP CONSTRAINT t_pkey;
INSERT INTO t VALUES (3, NULL, 7);
UPDATE t SET b = 'both' WHERE a = 3;
SELECT * FROM t;
CREATE TABLE indexed (a int, b text);
CREATE INDEX ON indexed (a);
INSERT INTO indexed SELECT n % 3, 'same' FROM generate_series(1, 9) n;
UPDATE indexed SET b = 'other' WHERE a = 1;
DELETE FROM indexed WHERE a = 2;
SELECT * FROM indexed WHERE a = 1;
SELECT a, b, count(*) FROM indexed GROUP BY a, b;
