CREATE TABLE t (id int PRIMARY KEY, v int);
INSERT INTO t SELECT n, n FROM generate_series(1, 8) n;

BEGIN ISOLATION LEVEL REPEATABLE READ;  -- in session old
SELECT * FROM t WHERE id = 1;  -- in session old
UPDATE t SET v = 20 WHERE id = 2;
DELETE FROM t WHERE id = 3;
INSERT INTO t VALUES (9, 9);
SELECT * FROM t ORDER BY id;  -- in session old
SELECT sum(v) FROM t;  -- in session old
UPDATE t SET v = 40 WHERE id = 4;  -- in session old
SAVEPOINT s;  -- in session old
INSERT INTO t VALUES (9, 0);  -- in session old, must fail
ROLLBACK TO s;  -- in session old
UPDATE t SET v = 0 WHERE id = 2;  -- in session old, must fail
ROLLBACK TO s;  -- in session old
INSERT INTO t VALUES (3, 30);  -- in session old
COMMIT;  -- in session old

BEGIN;  -- in session holder
SELECT * FROM t WHERE id = 5 FOR UPDATE;  -- in session holder
SELECT * FROM t WHERE id = 6 FOR SHARE;  -- in session holder
SELECT * FROM t WHERE id = 5 FOR UPDATE NOWAIT;  -- must fail
SELECT * FROM t WHERE id = 6 FOR SHARE NOWAIT;
SELECT * FROM t WHERE id = 6 FOR UPDATE NOWAIT;  -- must fail
SELECT * FROM t WHERE id > 4 ORDER BY id LIMIT 2 FOR UPDATE SKIP LOCKED;
SELECT * FROM t WHERE v < 8 ORDER BY id FOR UPDATE SKIP LOCKED;
UPDATE t SET v = 70 WHERE id = 7;
SELECT v FROM t WHERE id = 7;  -- in session holder
COMMIT;  -- in session holder

SET default_transaction_isolation = 'repeatable read';
UPDATE t SET v = v + 1 WHERE id = 8 RETURNING *;
BEGIN READ ONLY;
SELECT * FROM t WHERE id IN (1, 8) ORDER BY id;
COMMIT;
SELECT * FROM t ORDER BY id;
