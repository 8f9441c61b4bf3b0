-- A sum that a balance's total answers must be the sum of the rows.
CREATE TABLE t (id int PRIMARY KEY, who int, tag varchar(8), token uuid, money numeric(9, 2), small smallint, big bigint, loose numeric);
INSERT INTO t VALUES
    (1, 1, 'a', 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11', 10, 30000, 9000000000000000000, 1.500),
    (2, 1, 'a', 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11', -2.5, 30000, 9000000000000000000, 2),
    (3, 2, 'a ', NULL, 4, 0, 0, 0), (4, 2, 'b', NULL, -4, 0, NULL, 0), (5, 3, 'b', NULL, NULL, NULL, NULL, NULL), (6, NULL, NULL, NULL, 1, 1, 1, 1);
SELECT hybrid.add_balance('t', 'money', 'money', '{who}'), hybrid.add_balance('t', 'small', 'small', '{tag, who}'),
       hybrid.add_balance('t', 'big', 'big', '{token}'), hybrid.add_balance('t', 'all', 'small'),
       hybrid.add_balance('t', 'loose', 'loose', '{who}');  -- proxy only

-- Zero, only NULL amounts, no rows, and a NULL key.
SELECT sum(money) FROM t WHERE who = 1;
SELECT sum(money) FROM t WHERE who = 2;
SELECT sum(money) FROM t WHERE who = 3;
SELECT sum(money) FROM t WHERE who = 9000000000;
SELECT sum(money) FROM t WHERE who = NULL;
SELECT coalesce(sum(x.money), 0), round(sum(money)) > 7 AS enough, sum(money)::text, 1 FROM public.t x WHERE ' 1' = x.who LIMIT 1;
SELECT sum(money) + $2 FROM t WHERE who = $1;  -- with 1, 0.125
SELECT sum(money) FROM t WHERE who = $1::bigint;  -- with 2
SELECT sum(small) FROM t WHERE who = $1 AND tag = $2;  -- with 1, a
SELECT sum(small) FROM t WHERE who = 2 AND tag = 'a';
SELECT sum(small) FROM t WHERE who = 1 AND tag = 'abc'::varchar(1);
SELECT sum(small) FROM t;
SELECT sum(big) FROM t WHERE token = 'A0EEBC999C0B4EF8BB6D6BB9BD380A11';
SELECT sum(money) FROM t WHERE who = '9000000000';  -- must fail
SELECT sum(small) FROM t WHERE who = 1 AND tag = 1;  -- must fail
SELECT who, sum(money) FROM t WHERE who = 1;  -- must fail

-- These only look alike.
SELECT sum(money) FROM t WHERE who = 1.4;
SELECT sum(money) FROM t WHERE who = 1 AND who = 2;
SELECT sum(money) FROM t WHERE who = 1 AND id = 1;
SELECT sum(money) FROM t WHERE who IS NOT DISTINCT FROM NULL;
SELECT sum(money) FILTER (WHERE money > 0), sum(money) FROM t WHERE who = 1;
SELECT sum(DISTINCT small) FROM t;
SELECT sum(money), count(*) FROM t WHERE who = 1;
SELECT sum(money), sum(small) FROM t WHERE who = 1;
SELECT sum(money) FROM t WHERE who = 9 GROUP BY who;
SELECT sum(money) OVER () FROM t WHERE who = 1;
SELECT sum(money) FROM t x (who, id) WHERE who = 1;
SELECT sum(small) FROM t WHERE who = 2 AND tag = 'a'::char(3);
UPDATE t SET loose = 1 WHERE id = 1;
SELECT sum(loose) FROM t WHERE who = 1;

-- A transaction's own writes, and a snapshot that is older than others'.
BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY;  -- in session old
SELECT sum(money) FROM t WHERE who = 1;  -- in session old
BEGIN;
DECLARE before CURSOR FOR SELECT sum(money) FROM t WHERE who = 3;
UPDATE t SET money = 0 WHERE id = 5;
FETCH before;
SELECT sum(money) FROM t WHERE who = 3;
SELECT sum(money) FROM t WHERE who = 3;  -- in session other
SAVEPOINT s;
DELETE FROM t WHERE who = 2;
SELECT sum(money) FROM t WHERE who = 2;
ROLLBACK TO s;
WITH moved AS (UPDATE t SET who = 4 WHERE who = 2) INSERT INTO t (id, who, money) VALUES (7, 1, 0.25);
COMMIT;
SELECT sum(money) FROM t WHERE who = 2;
SELECT sum(money) FROM t WHERE who = 4;
SELECT sum(money) FROM t WHERE who = 1;
SELECT sum(money) FROM t WHERE who = 1;  -- in session old
SELECT sum(money) FROM t WHERE who = 2;  -- in session old

-- The old snapshot still sees a balance whose totals are gone, and not the new one.
COMMIT;  -- in session old
BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY;  -- in session old
SELECT 1;  -- in session old
SELECT hybrid.drop_balance('t', 'money'), hybrid.add_balance('t', 'again', 'money', '{who}');  -- proxy only
SELECT sum(money) FROM t WHERE who = 1;  -- in session old
COMMIT;  -- in session old

-- Privileges, also when they change under a plan that the session keeps.
SET ROLE pg_checkpoint;  -- in session guest
SELECT sum(money) FROM t WHERE who = 1;  -- in session guest, must fail
GRANT SELECT (money) ON t TO pg_checkpoint;
SELECT sum(money) FROM t WHERE who = 1;  -- in session guest, must fail
GRANT SELECT ON t TO pg_checkpoint;
SELECT sum(money) FROM t WHERE who = 1;  -- in session guest
CREATE POLICY positive ON t USING (money > 0) \; ALTER TABLE t ENABLE ROW LEVEL SECURITY;
SELECT sum(money) FROM t WHERE who = 1;  -- in session guest
ALTER TABLE t DISABLE ROW LEVEL SECURITY \; DROP POLICY positive ON t \; REVOKE ALL ON t FROM pg_checkpoint;
SELECT sum(money) FROM t WHERE who = 1;  -- in session guest, must fail

-- A change of type, of names and of every row.
SELECT sum(small) FROM t;  -- in session other
ALTER TABLE t ALTER small TYPE numeric(9, 3) USING small / 7.0;
SELECT sum(small) FROM t;  -- in session other
ALTER TABLE t RENAME money TO swap \; ALTER TABLE t RENAME small TO money \; ALTER TABLE t RENAME swap TO small;
SELECT sum(money) FROM t WHERE who = 1;
SELECT sum(small) FROM t WHERE who = 1;
TRUNCATE t;
SELECT sum(small) FROM t WHERE who = 1;

-- Triggers that write to the table just before and just after it is truncated.
CREATE TABLE last (id int) USING heap;
CREATE FUNCTION opening() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO t (id, who, small) VALUES (TG_ARGV[0]::int, 1, 100) ON CONFLICT DO NOTHING; RETURN NULL; END';
CREATE TRIGGER early BEFORE TRUNCATE ON last EXECUTE FUNCTION opening(2);
CREATE TRIGGER again AFTER TRUNCATE ON t EXECUTE FUNCTION opening(1);
INSERT INTO t (id, who, small) VALUES (1, 1, 10);
TRUNCATE t, last;
SELECT sum(small) FROM t WHERE who = 1;
SELECT id, small FROM t;

PREPARE total AS SELECT sum(small) FROM t WHERE who = $1;
EXECUTE total(1);
EXECUTE total('1'::bigint);
EXECUTE total(true);  -- must fail
EXECUTE total('1'::text);  -- must fail
