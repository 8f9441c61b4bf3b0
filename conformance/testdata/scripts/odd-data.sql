CREATE SCHEMA "Odd ""Schema"".x";
CREATE TABLE "Odd ""Schema"".x"."it's a ""table""; --" ("sel ect" text PRIMARY KEY, "$1" text, "back\slash" int, "ünï" text, "%s" text UNIQUE);
SET search_path = "Odd ""Schema"".x";
INSERT INTO "it's a ""table""; --" VALUES
    ('it''s', '"quoted"', 1, E'back\\slash', '%s'), (E'line\nbreak', '', 2, '😀', '?'), ('(a,b)', '{c}', 3, ' ', '$1'),
    ('NULL', NULL, 4, E'\\N', '''); DROP TABLE x; --'), (E'\\', E'\\\\', 5, '""', E'\t\r');
SELECT * FROM "it's a ""table""; --" ORDER BY "back\slash";
SELECT "sel ect" FROM "it's a ""table""; --" WHERE "ünï" = E'back\\slash' OR "%s" = '''); DROP TABLE x; --' OR "$1" = '"quoted"';
SELECT count(*) FROM "it's a ""table""; --" WHERE "%s" IN ('?', '$1') AND "sel ect" <> $1;  -- with it's "\
UPDATE "it's a ""table""; --" SET "$1" = "$1" || '''' WHERE "sel ect" IN (E'\\', 'NULL', E'line\nbreak');
INSERT INTO "it's a ""table""; --" ("sel ect") VALUES ('(a,b)');  -- must fail
DELETE FROM "it's a ""table""; --" WHERE "sel ect" = 'it''s';
SELECT "$1", max("ünï") FROM "it's a ""table""; --" GROUP BY 1;

-- What reaches the lake must not depend on the writer's settings.
RESET search_path;
CREATE TABLE stamps (at timestamptz PRIMARY KEY, day date, f float8, span interval, raw bytea);
SET DateStyle = 'SQL, DMY' \; SET TimeZone = 'Asia/Kathmandu' \; SET extra_float_digits = -3 \; SET IntervalStyle = sql_standard \; SET bytea_output = escape;
INSERT INTO stamps VALUES ('01/02/2024 03:04:05.678', '01/02/2024', 0.1::float8 + 0.2, '-1 day +2 hours', '\x00ff');
SELECT * FROM stamps;
UPDATE stamps SET f = f * 3 WHERE at = '01/02/2024 03:04:05.678' RETURNING *;
SELECT * FROM stamps;  -- in session defaults
SELECT day, max(at), min(f) FROM stamps GROUP BY day;
