CREATE TABLE parent (id int PRIMARY KEY, code text UNIQUE, note text) USING hybrid;
CREATE TABLE child (
    id int PRIMARY KEY,
    plain int REFERENCES parent,
    strict int REFERENCES parent ON DELETE RESTRICT ON UPDATE RESTRICT,
    follows bigint REFERENCES parent ON DELETE CASCADE ON UPDATE CASCADE,
    nulled varchar(9) REFERENCES parent (code) ON DELETE SET NULL ON UPDATE SET NULL,
    reset int DEFAULT 0 REFERENCES parent ON DELETE SET DEFAULT ON UPDATE SET DEFAULT,
    late int REFERENCES parent DEFERRABLE INITIALLY DEFERRED) USING heap;
INSERT INTO parent SELECT n, 'c' || n FROM generate_series(0, 12) n;
INSERT INTO child VALUES (1, 1, 2, 3, 'c4', 5, 6), (2, NULL, NULL, 7, 'c8', 9, NULL), (3, 1, NULL, NULL, NULL, NULL, NULL);
INSERT INTO child (id, plain) VALUES (4, 99);  -- must fail
UPDATE child SET strict = 99 WHERE id = 2;  -- must fail
DELETE FROM parent WHERE id = 1;  -- must fail
UPDATE parent SET id = 102 WHERE id = 2;  -- must fail
UPDATE parent SET note = 'untouched key' WHERE id < 3;
UPDATE parent SET id = 103 WHERE id = 3;
UPDATE parent SET code = 'other' WHERE id = 4;
DELETE FROM parent WHERE id IN (5, 8);
SELECT * FROM child ORDER BY id;
DELETE FROM parent WHERE id = 7;
DELETE FROM parent WHERE id = 0;  -- must fail
DELETE FROM parent WHERE id = 6;  -- must fail
BEGIN;
DELETE FROM parent WHERE id = 6;
INSERT INTO child (id, late) VALUES (5, 50);
INSERT INTO parent VALUES (6), (50);
COMMIT;
BEGIN ISOLATION LEVEL REPEATABLE READ;
INSERT INTO child (id, plain) VALUES (6, 10);
UPDATE child SET id = 16 WHERE id = 6;
DELETE FROM parent WHERE id = 103;
DELETE FROM parent WHERE id = 1;  -- must fail
ROLLBACK;
TRUNCATE parent;  -- must fail
SELECT * FROM child ORDER BY id;
SELECT * FROM parent ORDER BY id;
TRUNCATE parent CASCADE;
SELECT count(*) FROM child;
