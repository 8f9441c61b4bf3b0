-- A row comes back as it left, whatever the settings under which its table was defined and it was written.
SET DateStyle = 'SQL, DMY';
SET standard_conforming_strings = off;
SET escape_string_warning = off;
SET quote_all_identifiers = on;
CREATE TABLE t (id int, day date CHECK (day <> '2020-03-04'), path text CHECK (path <> E'a\\b'));
INSERT INTO t VALUES (1, '2020-01-15', E'a\\n'), (2, '2020-04-03', 'ab');
CREATE UNIQUE INDEX ON t (id) WHERE day < '2020-02-01' AND path <> E'\\n';
RESET ALL;
INSERT INTO t VALUES (1, '2020-01-20', 'x');  -- must fail
SET standard_conforming_strings = off;
INSERT INTO t VALUES (1, '2020-01-20', E'\n');  -- must fail
ALTER TABLE t ADD note text;
UPDATE t SET id = id + 10;
TABLE t;
RESET ALL;
SET extra_float_digits = 0;
CREATE TABLE f (x float8, short text GENERATED ALWAYS AS (x::text) STORED, CHECK (1 / (19 - length(x::text)) >= 0));
INSERT INTO f VALUES (0.1::float8 + 0.2::float8), (1);
RESET ALL;
SELECT * FROM f FOR UPDATE;
TABLE f;
DELETE FROM f RETURNING *;
CREATE TEXT SEARCH DICTIONARY stems (TEMPLATE = snowball, language = english);
CREATE TEXT SEARCH CONFIGURATION mine (COPY = english);
ALTER TEXT SEARCH CONFIGURATION mine ALTER MAPPING FOR asciiword WITH stems;
CREATE TABLE page (body text, words tsvector GENERATED ALWAYS AS (to_tsvector('mine', body)) STORED);
INSERT INTO page VALUES ('the dogs'), ('cats');
ALTER TEXT SEARCH CONFIGURATION mine RENAME TO ours;
SELECT * FROM page FOR UPDATE;
ALTER TEXT SEARCH DICTIONARY stems (stopwords = english);
SELECT * FROM page FOR UPDATE;
DELETE FROM page RETURNING *;
