CREATE TABLE t (id int PRIMARY KEY, grp int, note text, amount numeric(10,2) DEFAULT 1.5 CHECK (amount >= 0));
CREATE INDEX ON t (grp);
INSERT INTO t SELECT n, n % 4, 'note ' || n, n * 1.25 FROM generate_series(1, 40) n;
INSERT INTO t (id) VALUES (41) RETURNING *;
UPDATE t SET note = note || '!' WHERE id = 3 RETURNING *;
UPDATE t SET amount = amount + 1 WHERE grp = 2;
UPDATE t SET grp = 9 WHERE note LIKE '%1' RETURNING id, grp;
UPDATE t SET amount = -1 WHERE id = 4;  -- must fail
UPDATE t SET amount = amount * 2 WHERE amount > 45 OR id IN (1, 2);
UPDATE t SET note = $2 WHERE id = $1 RETURNING t;  -- with 5, bound
UPDATE t SET id = id + 100 WHERE id > 35;
UPDATE t SET id = 6 WHERE id = 7;  -- must fail
UPDATE t SET note = note WHERE id BETWEEN 10 AND 12;
UPDATE t SET note = 'none' WHERE id = 999;
DELETE FROM t WHERE id = 8 RETURNING note;
DELETE FROM t WHERE length(note) = 6 AND amount < 4;
DELETE FROM t WHERE md5(note) < '2' RETURNING id;
DELETE FROM t WHERE id = ANY ($1::int[]);  -- with {20,21,22}
SELECT * FROM t ORDER BY id;
UPDATE t SET (grp, note) = (SELECT max(grp), min(note) FROM t) WHERE id = 30 RETURNING *;
UPDATE t SET amount = (SELECT sum(amount) FROM t other WHERE other.grp = t.grp) WHERE grp = 1;
DELETE FROM t WHERE amount > (SELECT avg(amount) FROM t) RETURNING id;
INSERT INTO t SELECT id + 1000, grp, note, amount FROM t WHERE grp < 3;
SELECT count(*), sum(amount), min(note), max(id) FROM t;
UPDATE t SET amount = 0;
SELECT grp, count(*), sum(amount) FROM t GROUP BY grp ORDER BY grp;
DELETE FROM t;
SELECT count(*) FROM t;
INSERT INTO t VALUES (1, 1, 'again', 1);
TRUNCATE t;
INSERT INTO t VALUES (1, 2, 'once more', 2);
TABLE t;
DROP TABLE t;
CREATE TABLE t (id text PRIMARY KEY);
INSERT INTO t VALUES ('1');
TABLE t;
