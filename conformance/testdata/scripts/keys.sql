CREATE TABLE t (
    id int PRIMARY KEY, a int, b int, email text, live boolean, n numeric UNIQUE, code char(5) UNIQUE, slot int UNIQUE NULLS NOT DISTINCT,
    UNIQUE (a, b));
CREATE UNIQUE INDEX one_email ON t (lower(email)) WHERE live;
INSERT INTO t VALUES (1, 1, 1, 'A@x', true, 1.0, 'ab', NULL), (2, 1, NULL, 'b@x', false, 2, 'cd', 2);
INSERT INTO t (id, slot) VALUES (1, 10);  -- must fail
INSERT INTO t (id, a, b, slot) VALUES (3, 1, 1, 10);  -- must fail
INSERT INTO t (id, a, b, slot) VALUES (3, 1, NULL, 3);
INSERT INTO t (id, email, live, slot) VALUES (4, 'a@X', true, 4);  -- must fail
INSERT INTO t (id, email, live, slot) VALUES (4, 'a@X', false, 4);
INSERT INTO t (id, email, live, slot) VALUES (5, 'B@x', true, 5);
UPDATE t SET live = true WHERE id = 2;  -- must fail
INSERT INTO t (id, n, slot) VALUES (6, 1.00, 6);  -- must fail
INSERT INTO t (id, code, slot) VALUES (6, 'ab  ', 6);  -- must fail
INSERT INTO t (id) VALUES (6);  -- must fail
UPDATE t SET slot = NULL WHERE id = 3;  -- must fail
COPY t (id, slot) FROM STDIN;  -- must fail
7	7
2	8
\.
DELETE FROM t WHERE id = 1;
INSERT INTO t VALUES (1, 1, 1, 'a@x', true, 1.000, 'ab', NULL);
SELECT * FROM t ORDER BY id;

CREATE TABLE seats (id int PRIMARY KEY DEFERRABLE, seat int UNIQUE DEFERRABLE INITIALLY DEFERRED);
INSERT INTO seats SELECT n, n FROM generate_series(1, 5) n;
UPDATE seats SET id = id + 1;
BEGIN;
UPDATE seats SET seat = 2 WHERE id = 2;
UPDATE seats SET seat = 1 WHERE id = 3;
COMMIT;
BEGIN;
INSERT INTO seats VALUES (10, 5);
COMMIT;  -- must fail
BEGIN;
INSERT INTO seats VALUES (10, 5);
SET CONSTRAINTS ALL IMMEDIATE;  -- must fail
ROLLBACK;
SELECT * FROM seats ORDER BY id;

CREATE TABLE made (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, n serial, v int, twice int GENERATED ALWAYS AS (v * 2) STORED UNIQUE);
INSERT INTO made (v) VALUES (1), (2) RETURNING *;
INSERT INTO made (v) VALUES (2);  -- must fail
UPDATE made SET v = 5 WHERE twice = 2 RETURNING *;
UPDATE made SET v = 2 WHERE id = 1;  -- must fail
INSERT INTO made (id, v) OVERRIDING SYSTEM VALUE VALUES (2, 9);  -- must fail
INSERT INTO made (v) VALUES (3) RETURNING *;
SELECT * FROM made ORDER BY id;

-- An extension may replace no function of ours, so they must come out the same in whatever order catalogs are read.
ALTER TABLE t ALTER id SET STATISTICS 10;
SET LOCAL enable_indexscan = off \; SET LOCAL enable_bitmapscan = off \; CREATE EXTENSION citext;
CREATE COLLATION nocase (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
CREATE TABLE folded (name citext PRIMARY KEY, nick text COLLATE nocase UNIQUE, f float8 UNIQUE, span interval UNIQUE);
INSERT INTO folded VALUES ('Ada', 'Élan', 0, '1 day');
INSERT INTO folded VALUES ('ADA');  -- must fail
INSERT INTO folded VALUES ('b', 'éLAN');  -- must fail
INSERT INTO folded (name, f) VALUES ('b', '-0');  -- must fail
INSERT INTO folded (name, span) VALUES ('b', '24 hours');  -- must fail
SELECT * FROM folded WHERE name = 'aDA';
SELECT * FROM folded WHERE nick = 'ÉLAN';
UPDATE folded SET f = 1 WHERE name = 'ada' RETURNING *;
