-- What format-1-recomputed.tar.xz holds: rows whose generated columns format 1 changed as it loaded them, in each state
-- that they could reach, and a table with what pg_upgrade renumbers.
CREATE TEXT SEARCH CONFIGURATION mine (COPY = english);
CREATE TABLE page (id int PRIMARY KEY, body text, words tsvector GENERATED ALWAYS AS (to_tsvector('mine', body)) STORED, n int) USING hybrid;
CREATE TABLE keyless (n int, body text, words tsvector GENERATED ALWAYS AS (to_tsvector('mine', body)) STORED) USING hybrid;
CREATE TABLE listed (id int UNIQUE, body text, words tsvector GENERATED ALWAYS AS (to_tsvector('mine', body)) STORED) USING hybrid;
CREATE TABLE sound (id int PRIMARY KEY, twice int GENERATED ALWAYS AS (id * 2) STORED) USING hybrid;
CREATE TABLE team (id int PRIMARY KEY, name text CHECK (name <> '')) USING hybrid;
CREATE UNIQUE INDEX ON team (lower(name));
CREATE TABLE player (id int PRIMARY KEY, team int REFERENCES team DEFERRABLE) USING hybrid;
INSERT INTO page (id, body, n) VALUES (1, 'running dogs', 0), (2, 'running cats', 0), (3, 'running rats', 0), (4, '42', 0);
INSERT INTO keyless (n, body) VALUES (1, 'running dogs'), (1, 'running dogs'), (4, '42');
INSERT INTO listed (id, body) VALUES (2, 'running cats'), (3, 'running rats');
INSERT INTO sound VALUES (1), (2);
INSERT INTO team VALUES (1, 'Red'), (2, 'Blue');
INSERT INTO player VALUES (1, 1), (2, 2);
CALL hybrid.evict();
ALTER TEXT SEARCH CONFIGURATION mine ALTER MAPPING FOR asciiword WITH simple;

-- These are loaded and evicted again, and then cannot be read.
SELECT FROM page WHERE id = 1 FOR UPDATE;
SELECT FROM keyless WHERE n = 1 FOR UPDATE;
CALL hybrid.evict();

-- These stay resident, and the last of each is changed as well.
SELECT FROM page WHERE id = 2 FOR UPDATE;
UPDATE page SET n = 1 WHERE id = 3;
SELECT FROM listed WHERE id = 2 FOR UPDATE;
UPDATE listed SET id = 30 WHERE id = 3;
