-- Roles belong to the server, so this script borrows two that every server has and that may read no table.
CREATE TABLE t (id int PRIMARY KEY, tenant name, secret text, n int);
INSERT INTO t VALUES (1, 'pg_checkpoint', 'a', 1), (2, 'pg_signal_backend', 'b', 2), (3, 'pg_checkpoint', 'c', 3), (4, NULL, 'd', 4);
CREATE VIEW owned AS SELECT id, n FROM t WHERE id < 4;
CREATE VIEW fenced WITH (security_barrier) AS SELECT * FROM t WHERE id <> 2;
CREATE VIEW invoked WITH (security_invoker) AS SELECT id, secret FROM t;
CREATE FUNCTION leak(text) RETURNS boolean LANGUAGE plpgsql COST 0.001 AS $$
BEGIN
    IF $1 = 'b' THEN RAISE 'saw a hidden row'; END IF;
    RETURN true;
END $$;
GRANT SELECT ON owned, fenced, invoked TO pg_checkpoint;
SET ROLE pg_checkpoint;  -- in session guest
SELECT * FROM t WHERE id = 1;  -- in session guest, must fail
SELECT count(*) FROM t;  -- in session guest, must fail
EXPLAIN SELECT sum(n) FROM t;  -- in session guest, must fail
COPY t TO STDOUT;  -- in session guest, must fail
SELECT sum(n) FROM owned;  -- in session guest
SELECT * FROM owned WHERE id = 2;  -- in session guest
SELECT id FROM fenced WHERE leak(secret) ORDER BY id;  -- in session guest
TABLE invoked;  -- in session guest, must fail

GRANT SELECT (id, n), UPDATE (n), INSERT ON t TO pg_checkpoint;
SELECT id, n FROM t WHERE id = 2;  -- in session guest
SELECT count(*), sum(n) FROM t;  -- in session guest
SELECT max(secret) FROM t;  -- in session guest, must fail
SELECT id FROM t WHERE secret = 'a';  -- in session guest, must fail
SELECT id FROM t ORDER BY secret;  -- in session guest, must fail
COPY t (id, n) TO STDOUT;  -- in session guest
COPY t (secret) TO STDOUT;  -- in session guest, must fail
UPDATE t SET n = n + 10 WHERE id = 1;  -- in session guest
UPDATE t SET n = 0 WHERE id = 1 RETURNING secret;  -- in session guest, must fail
DELETE FROM t WHERE id = 1;  -- in session guest, must fail
INSERT INTO t VALUES (2);  -- in session guest, must fail
INSERT INTO t VALUES (2) ON CONFLICT (id) DO UPDATE SET n = 20;  -- in session guest

GRANT ALL ON t TO pg_checkpoint, pg_signal_backend;
SELECT count(*), max(secret) FROM t;  -- in session guest
ALTER TABLE t ENABLE ROW LEVEL SECURITY;
SELECT count(*), max(secret) FROM t;  -- in session guest
CREATE POLICY own ON t USING (tenant = current_user);
SELECT count(*), max(secret) FROM t;  -- in session guest
SELECT * FROM t WHERE id IN (1, 2);  -- in session guest
SELECT id FROM t WHERE leak(secret) ORDER BY id;  -- in session guest
SELECT id FROM t WHERE 1 / (n - 20) = 0 ORDER BY id;  -- in session guest
TABLE invoked;  -- in session guest
SELECT sum(n) FROM owned;  -- in session guest
COPY t TO STDOUT;  -- in session guest
UPDATE t SET n = 0 RETURNING id;  -- in session guest
UPDATE t SET tenant = 'other' WHERE id = 1;  -- in session guest, must fail
INSERT INTO t VALUES (2, current_user);  -- in session guest, must fail
INSERT INTO t VALUES (2, current_user) ON CONFLICT (id) DO UPDATE SET n = 0;  -- in session guest, must fail
SET ROLE pg_signal_backend;  -- in session guest
SELECT count(*), max(secret) FROM t;  -- in session guest
BEGIN ISOLATION LEVEL REPEATABLE READ;  -- in session guest
SELECT count(*), max(secret) FROM t;  -- in session guest
COMMIT;  -- in session guest
DELETE FROM t RETURNING id;  -- in session guest
SET row_security = off;  -- in session guest
SELECT count(*) FROM t;  -- in session guest, must fail
RESET ROLE;  -- in session guest
SELECT * FROM t ORDER BY id;  -- in session guest
ALTER TABLE t OWNER TO pg_checkpoint, FORCE ROW LEVEL SECURITY;
SET ROLE pg_checkpoint;
SELECT count(*), max(secret) FROM t;
