SELECT setseed(0.5);
CREATE FUNCTION pick(VARIADIC choices text[]) RETURNS text LANGUAGE sql
RETURN choices[1 + floor(random() * cardinality(choices))];
CREATE FUNCTION twice(bigint) RETURNS bigint IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN $1 * 2; END';
CREATE FUNCTION in_postgres(anyelement) RETURNS boolean IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN true; END';
CREATE TYPE mood AS ENUM ('sad', 'calm', 'glad');

CREATE TABLE big (
    id int PRIMARY KEY, k int, small smallint, wide bigint, price numeric(7, 2), rate numeric(5, 3), ratio float8,
    label text, tag varchar(5), code char(3), flag boolean, day date, stamp timestamp, zoned timestamptz,
    level real, loose numeric, ident uuid, bytes bytea, clock time, span interval, mood mood, doc jsonb, list int[]);
INSERT INTO big
SELECT id, nullif(floor(random() * 12), 11), pick(NULL, '0', '1', '-1', '3')::smallint, nullif(floor(random() * 40) - 20, 7),
       pick(NULL, '0', '1', '2.5', '-2.5', '19.99', '100', '-0.01', '33.33')::numeric,
       pick(NULL, '0', '0.125', '-0.5', '1', '2.5', '0.075')::numeric,
       pick(NULL, '0', '0.25', '-1.5', '2.5', '8', '1', '3', 'NaN')::float8,
       pick(NULL, '', ' ', 'a', 'a ', 'A', 'ab', 'b%', 'a_b', 'it''s', '\', 'é', 'Éa', 'ж', '日本', '😀', 'z,y'),
       pick(NULL, '', 'a', 'a ', 'ab', 'B', 'é'), pick(NULL, '', 'a', 'ab', 'abc', 'B', 'é'), pick(NULL, 't', 'f')::boolean,
       pick(NULL, '1969-12-31', '2023-12-31', '2024-01-01', '2024-01-31', '2024-02-29', '2024-03-10')::date,
       pick(NULL, '1969-12-31 23:59:59.999999', '2024-01-01', '2024-01-31 10:20:30.5', '2024-03-10 02:30', '2024-11-03 01:30')::timestamp,
       pick(NULL, '2024-01-01 00:00+00', '2024-03-10 06:59+00', '2024-03-10 07:00+00', '2024-11-03 05:30+00', '2024-11-03 06:30+00')::timestamptz,
       pick(NULL, '0', '0.5', '-2', '3')::real, pick(NULL, '0', '1.0', '1.00', '-2.5', '7')::numeric,
       pick(NULL, md5('a'), md5('b'))::uuid, pick(NULL, '', 'a', '\x00ff')::bytea, pick(NULL, '00:00', '12:30:00.5')::time,
       pick(NULL, '1 day', '24 hours', '-1 minute')::interval, pick(NULL, 'sad', 'glad')::mood,
       pick(NULL, '{}', '{"k": 1}', '{"k": 3}')::jsonb, pick(NULL, '{}', '{1,2}', '{NULL}', '{7}')::int[]
FROM generate_series(1, 1500) id;

CREATE TABLE a (LIKE big INCLUDING ALL);
CREATE TABLE b (LIKE big);
CREATE TABLE single (LIKE big);
CREATE TABLE nothing (LIKE big);
CREATE TABLE plain (LIKE big) USING heap;
INSERT INTO a SELECT * FROM big WHERE id <= 40;
INSERT INTO b SELECT * FROM big WHERE id BETWEEN 103 AND 122;
UPDATE b SET id = id - 100;
INSERT INTO single SELECT * FROM big WHERE id = 7;
INSERT INTO plain SELECT * FROM big WHERE id BETWEEN 5 AND 15;
