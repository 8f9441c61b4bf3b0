CREATE TABLE a (id int PRIMARY KEY, "hybrid stub" text);
CREATE TABLE b ("hybrid stubs" int PRIMARY KEY, "hybrid context" text UNIQUE, "hybrid number" int, "hybrid 1" int CHECK ("hybrid 1" > 0));
CREATE TABLE c (stub int PRIMARY KEY REFERENCES b, fields text, image text UNIQUE CHECK (image <> ''), given int, head int, cold int, tried int, loaded int CHECK (loaded > 0));
CREATE TABLE d (version int PRIMARY KEY CHECK (version > 0), oldest int, pending int, hash int, copies int, parsed int, traded int, wanted int UNIQUE, s int, leaving int);
INSERT INTO a VALUES (1, 'x');
INSERT INTO b VALUES (1, 'x', 1, 1), (2, 'y', 2, 2);
INSERT INTO c VALUES (1, 'f', 'i', 1, 1, 1, 1, 1);
INSERT INTO d VALUES (1, 1, 1, 1, 1, 1, 1, 1, 1, 1);
UPDATE a SET id = 2 WHERE "hybrid stub" = 'x' RETURNING *;
INSERT INTO b VALUES (3, 'x', 0, 1);  -- must fail
INSERT INTO b VALUES (2, 'z', 0, 5) ON CONFLICT ("hybrid stubs") DO UPDATE SET "hybrid 1" = excluded."hybrid 1" RETURNING *;
DELETE FROM b WHERE "hybrid number" = 1;  -- must fail
UPDATE c SET head = 2 WHERE fields = 'f' RETURNING *;
INSERT INTO c (stub, image) VALUES (2, 'i');  -- must fail
INSERT INTO d (version, wanted) VALUES (2, 1);  -- must fail
DELETE FROM d WHERE hash = 1 RETURNING *;
TABLE c;
CREATE TABLE source USING heap AS SELECT 7 AS "hybrid stubs", 'w' AS "hybrid context", 7 AS "hybrid number";
CALL hybrid.load('b', 'source', 'rejects', update_by => 'b_pkey');  -- proxy only
