CREATE TABLE tree (id int PRIMARY KEY, up int REFERENCES tree ON DELETE CASCADE ON UPDATE CASCADE);
INSERT INTO tree SELECT n, nullif(n / 2, 0) FROM generate_series(1, 31) n;
DELETE FROM tree WHERE id = 2;
UPDATE tree SET id = 300 WHERE id = 3;
INSERT INTO tree VALUES (40, 41), (41, 31);
INSERT INTO tree VALUES (42, 4);  -- must fail
SELECT * FROM tree ORDER BY id;

CREATE TABLE a (x int, y text, PRIMARY KEY (x, y));
CREATE TABLE b (id int PRIMARY KEY, y text, x int, FOREIGN KEY (x, y) REFERENCES a MATCH FULL ON DELETE CASCADE ON UPDATE CASCADE) USING heap;
CREATE TABLE c (b int REFERENCES b ON DELETE CASCADE, note text);
INSERT INTO a VALUES (1, 'p'), (1, 'q'), (2, 'p');
INSERT INTO b VALUES (1, 'p', 1), (2, 'q', 1), (3, NULL, NULL);
INSERT INTO c VALUES (1, 'twin'), (1, 'twin'), (2, 'kept');
INSERT INTO b VALUES (4, 'q', 2);  -- must fail
INSERT INTO b VALUES (4, NULL, 2);  -- must fail
DELETE FROM a WHERE y = 'p';
UPDATE a SET x = 5;
TABLE b;
TABLE c;

CREATE TABLE later (id int PRIMARY KEY, node int);
INSERT INTO later VALUES (1, 1), (2, 2);
ALTER TABLE later ADD FOREIGN KEY (node) REFERENCES tree;  -- must fail
DELETE FROM later WHERE id = 2;
ALTER TABLE later ADD FOREIGN KEY (node) REFERENCES tree;
DELETE FROM tree WHERE id = 1;  -- must fail
CREATE TABLE newest (node int REFERENCES tree) USING heap;
INSERT INTO newest VALUES (30);
DROP TABLE later;
DELETE FROM tree WHERE id = 15;  -- must fail
DROP TABLE newest;
DELETE FROM tree WHERE id = 1;
TABLE tree;
