CREATE TABLE t (id int PRIMARY KEY, v int);
CREATE TABLE plain (id int PRIMARY KEY) USING heap;
INSERT INTO t SELECT n, n FROM generate_series(1, 6) n;
BEGIN;
UPDATE t SET v = 10 WHERE id = 1;
INSERT INTO plain VALUES (1);
SAVEPOINT one;
DELETE FROM t WHERE id = 2;
INSERT INTO t VALUES (7, 7);
SELECT sum(v), count(*) FROM t;
ROLLBACK TO one;
SELECT sum(v), count(*) FROM t;
INSERT INTO t VALUES (3, 0);  -- must fail
SELECT * FROM t;  -- must fail
ROLLBACK TO one;
UPDATE t SET v = v + 1 WHERE id IN (1, 2);
RELEASE one;
SELECT sum(v) FROM t;  -- in session other
COMMIT;
SELECT sum(v) FROM t;  -- in session other
BEGIN;
TRUNCATE t;
INSERT INTO t VALUES (1, 1);
SELECT sum(v), count(*) FROM t;
ROLLBACK;
BEGIN;
DROP TABLE t;
ROLLBACK;
BEGIN;
DELETE FROM t WHERE id = 4;
INSERT INTO t VALUES (4, 44);
INSERT INTO plain VALUES (1);  -- must fail
COMMIT;
UPDATE t SET v = 0 WHERE id = 5 \; SELECT v FROM t WHERE id = 5 \; SELECT 1 / v FROM t WHERE id = 5;  -- must fail
UPDATE t SET v = 0 WHERE id = 5 \; COMMIT \; UPDATE t SET v = 0 WHERE id = 6 \; SELECT 1 / 0;  -- must fail
BEGIN \; UPDATE t SET v = -1 WHERE id = 6 \; SELECT v FROM t WHERE id = 6;
COMMIT AND CHAIN;
DELETE FROM t WHERE id = 3;
ROLLBACK;
BEGIN READ ONLY;
SELECT * FROM t WHERE id = 2;
SELECT sum(v) FROM t;
UPDATE t SET v = 1 WHERE id = 2;  -- must fail
ROLLBACK;
BEGIN;
CREATE TABLE fresh (id int PRIMARY KEY);
INSERT INTO fresh SELECT id FROM t;
SELECT count(*) FROM fresh;
COMMIT;
SET hybrid.commit = 'lake';
UPDATE t SET v = v + 1;
SELECT * FROM t ORDER BY id;

-- What the proxy sends ahead of a statement must not put it in a block, nor hide a failed commit.
CREATE TABLE ahead (id int PRIMARY KEY, v int UNIQUE DEFERRABLE INITIALLY DEFERRED);
INSERT INTO ahead VALUES (1, 1), (2, 2);
UPDATE ahead SET v = 2 WHERE id = 1 RETURNING *;  -- must fail
CREATE PROCEDURE commits(n int) LANGUAGE plpgsql AS $$ BEGIN INSERT INTO ahead VALUES (n, n); COMMIT; END $$;
CALL commits(3);
DO $$ BEGIN INSERT INTO ahead VALUES (4, 4); COMMIT; END $$;
DECLARE outside CURSOR FOR SELECT * FROM ahead;  -- must fail
LOCK ahead;  -- must fail
VACUUM ahead;
REINDEX TABLE CONCURRENTLY ahead;
SELECT * FROM ahead;  -- in session witness
