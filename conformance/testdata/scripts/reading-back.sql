-- Values whose text does not read back as the same value.
CREATE DOMAIN present AS int NOT NULL;
CREATE TABLE odd (id int, doc xml, span interval, query tsquery UNIQUE, must present DEFAULT 0);
INSERT INTO odd (id, doc) VALUES (1, E'<?xml version="1.0"?>\n\n<a/>'), (2, '<b/>');
INSERT INTO odd (id, span) VALUES (3, '-2562047788:00:54.775807'::interval - '1 microsecond');
INSERT INTO odd (id, query) VALUES (4, 'a & (b & c)'), (5, '(a & b) & c');
INSERT INTO odd (id, must) VALUES (6, (SELECT must FROM odd WHERE false));
UPDATE odd SET id = id + 10 RETURNING id, doc::text, span, query, must;
DELETE FROM odd RETURNING id, doc::text;

-- Functions that loading a row would call again.
CREATE FUNCTION inner_one(int) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT $1';
CREATE FUNCTION outer_one(int) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT public.inner_one($1)';
CREATE TABLE checked (v int CHECK (outer_one(v) > 0));
CREATE TABLE derived (v int, g int GENERATED ALWAYS AS (inner_one(v)) STORED);
CREATE TABLE indexed (v int);
CREATE UNIQUE INDEX ON indexed (outer_one(v));
INSERT INTO checked VALUES (1) \; INSERT INTO derived VALUES (1) \; INSERT INTO indexed VALUES (1);
INSERT INTO indexed VALUES (1);  -- must fail
UPDATE indexed SET v = 2;
CREATE OR REPLACE FUNCTION inner_one(int) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT -$1';
DELETE FROM checked RETURNING *;
DELETE FROM derived RETURNING *;

-- Statements that the proxy writes out again.
CREATE TABLE parent (id int PRIMARY KEY, note text);
CREATE TABLE child (id int) USING heap;
INSERT INTO parent VALUES (1, 'x') \; INSERT INTO child VALUES (1);
COPY parent TO STDOUT WITH CSV HEADER FORCE QUOTE *;
COPY public.parent (note) TO STDOUT (FORMAT csv, HEADER 1);
COPY (SELECT note FROM parent) TO STDOUT (FORMAT csv, HEADER 1);
COPY parent (id, id) TO STDOUT;  -- must fail
ALTER TABLE child ADD FOREIGN KEY (id) REFERENCES parent NOT VALID;
ALTER TABLE child VALIDATE CONSTRAINT child_id_fkey;
CREATE VIEW dated AS SELECT note, '2020-01-02 00:00+00'::timestamptz AS at, '-1 day +2 hours'::interval AS span FROM parent;
SET DateStyle = 'SQL, MDY' \; SET TimeZone = 'Asia/Shanghai' \; SET IntervalStyle = sql_standard;
SELECT note, extract(epoch FROM at), extract(epoch FROM span) FROM dated;
