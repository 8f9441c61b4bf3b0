CREATE TABLE t (id int PRIMARY KEY, grp int, v int);
INSERT INTO t SELECT n, n % 3, n * 10 FROM generate_series(1, 12) n;
CREATE VIEW evens AS SELECT id, v FROM t WHERE id % 2 = 0 WITH CHECK OPTION;
CREATE VIEW sums AS SELECT grp, sum(v) AS total FROM t GROUP BY grp;
CREATE VIEW nested AS SELECT * FROM evens JOIN sums ON grp = id;
CREATE VIEW fenced WITH (security_barrier) AS SELECT * FROM t WHERE grp = 1;
SELECT * FROM evens WHERE id = 4;
SELECT * FROM sums ORDER BY grp;
TABLE nested;
SELECT * FROM fenced WHERE id > 4 ORDER BY id;
SELECT evens FROM evens WHERE id = 2;
UPDATE evens SET v = 0 WHERE id IN (1, 2) RETURNING *;
DELETE FROM evens WHERE v = 120;
INSERT INTO evens VALUES (4, 0);  -- must fail
INSERT INTO evens VALUES (13, 0);  -- must fail
CREATE MATERIALIZED VIEW frozen AS SELECT grp, count(*) FROM t GROUP BY grp;
DELETE FROM t WHERE id = 1;
TABLE frozen;
REFRESH MATERIALIZED VIEW frozen;
TABLE frozen;
CREATE TABLE copied AS SELECT * FROM t WHERE grp = 2;
SELECT id, v INTO selected FROM t WHERE id < 5;
TABLE copied;
TABLE selected;

PREPARE one (int) AS SELECT * FROM t WHERE id = $1;
PREPARE total AS SELECT sum(v) FROM t;
PREPARE bump (int, int) AS UPDATE t SET v = v + $2 WHERE id = $1 RETURNING *;
EXECUTE one(5);
EXECUTE one(2 + 4);
EXECUTE total;
EXECUTE bump(7, 1);
EXECUTE bump(8, 1);
EXECUTE total;
EXECUTE one;  -- must fail
DEALLOCATE one;
EXECUTE one(5);  -- must fail
