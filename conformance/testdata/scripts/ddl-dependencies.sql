-- DDL that bears on a table without naming it.
CREATE TABLE base (a int, b int) USING heap;
CREATE VIEW pairs AS TABLE base;
CREATE TYPE mood AS ENUM ('calm');
CREATE FUNCTION shifted(n int) RETURNS int IMMUTABLE RETURN n;
CREATE TABLE t (id int PRIMARY KEY, pair pairs, mood mood, origin oid CHECK (origin <> 'base'::regclass));
CREATE INDEX ON t (mood);
CREATE INDEX ON t (shifted(id));
INSERT INTO t VALUES (1, ROW(1, 1), 'calm', 1), (2, ROW(2, 2), 'calm', 2);
ALTER TABLE base DROP b CASCADE;
TABLE t;
ALTER TABLE base RENAME TO moved;
UPDATE t SET origin = 3 RETURNING *;
DROP TYPE mood CASCADE;
TABLE t;
CREATE OR REPLACE FUNCTION shifted(n int) RETURNS int IMMUTABLE RETURN n + 100;
REINDEX TABLE t;  -- in session second
SET enable_seqscan = off;  -- in session second
SELECT * FROM t WHERE shifted(id) = 102;  -- in session second
DELETE FROM t RETURNING *;
