CREATE SCHEMA one;
CREATE SCHEMA two;
CREATE TABLE one.t (id int PRIMARY KEY, v text);
CREATE TABLE two.t (id int PRIMARY KEY, v text);
INSERT INTO one.t VALUES (1, 'one');
INSERT INTO two.t VALUES (1, 'two'), (2, 'two');
SET search_path = one;
SELECT v, count(*) FROM t GROUP BY v;
SET search_path = two, one;
SELECT v, count(*) FROM t GROUP BY v;
SELECT one.t.v, two.t.v FROM one.t, two.t WHERE two.t.id = 2;
CREATE TEMPORARY TABLE t (id int, v text);
SELECT count(*) FROM t;
DROP TABLE t;
ALTER SCHEMA one RENAME TO spare \; ALTER SCHEMA two RENAME TO one \; ALTER SCHEMA spare RENAME TO two;
SELECT v, count(*) FROM t GROUP BY v;
ALTER TABLE one.t RENAME TO renamed;
SELECT v FROM renamed WHERE id = 2;  -- in session other, must fail
SELECT v FROM one.renamed WHERE id = 2;  -- in session other
BEGIN;
ALTER TABLE renamed SET SCHEMA public;
ALTER TABLE public.renamed RENAME TO again;
UPDATE public.again SET v = 'moved' WHERE id = 1;
SELECT v, count(*) FROM public.again GROUP BY v;
COMMIT;
INSERT INTO again VALUES (2);  -- in session other, must fail
DROP SCHEMA two CASCADE;
CREATE SCHEMA two CREATE TABLE t (id int PRIMARY KEY);
INSERT INTO two.t VALUES (1);
TABLE two.t;

RESET search_path;
CREATE TABLE parted (id int PRIMARY KEY, v int) PARTITION BY RANGE (id);
CREATE TABLE low PARTITION OF parted FOR VALUES FROM (0) TO (10);
CREATE TABLE high (id int PRIMARY KEY, v int);
INSERT INTO high VALUES (10, 10), (11, 11);
ALTER TABLE parted ATTACH PARTITION high FOR VALUES FROM (10) TO (20);
INSERT INTO parted VALUES (1, 1), (12, 12);
UPDATE parted SET id = 2 WHERE id = 11;
ALTER TABLE parted ADD note text DEFAULT 'n';
SELECT sum(v) FROM parted;
SELECT sum(v), min(note) FROM high;
ALTER TABLE parted DETACH PARTITION high;
SELECT sum(v), min(note) FROM high;
CREATE TABLE heir () INHERITS (high);
INSERT INTO heir VALUES (50, 50);
SELECT sum(v) FROM high;
SELECT sum(v) FROM ONLY high;
