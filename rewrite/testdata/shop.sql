CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
CREATE TYPE mood AS ENUM ('sad', 'calm', 'glad');
CREATE TYPE pair AS (a int, b int);
CREATE FUNCTION initial(text) RETURNS text IMMUTABLE LANGUAGE sql RETURN left($1, 1);
CREATE AGGREGATE product(numeric) (sfunc = numeric_mul, stype = numeric);
CREATE AGGREGATE tally(int) (sfunc = int4pl, stype = int);
CREATE FUNCTION tally() RETURNS int IMMUTABLE LANGUAGE sql RETURN 7;

CREATE TABLE customers (
    id int PRIMARY KEY, name text COLLATE "en-x-icu", city text, code char(4), email text COLLATE caseless,
    vip boolean, mood mood, doc jsonb, spot pair, "Odd ""Name""" smallint, left_on date);
INSERT INTO customers VALUES
    (1, 'ada', 'Oslo', 'a', 'A@x', true, 'glad', '{"k": 1}', (1, 2), 1, 'infinity'),
    (2, 'Bob', 'Oslo', 'b ', 'a@X', false, 'sad', '{"k": 2}', (NULL, NULL), 2, NULL),
    (3, 'Émile', 'it''s \ $1', 'ab', 'b@x', NULL, 'calm', '{"k": 1.0}', NULL, NULL, NULL),
    (4, NULL, NULL, NULL, NULL, true, NULL, NULL, NULL, -4, '2020-01-01');

CREATE TABLE orders (id bigint PRIMARY KEY, customer int, quantity int, price numeric(10, 2), day date, at timestamptz);
INSERT INTO orders VALUES
    (1, 1, 3, 3.00, '2024-01-31', '2024-03-10 06:59+00'),
    (2, 1, 0, 3.00, '2024-02-29', '2024-03-10 07:00+00'),
    (3, 1, 7, 4.00, '2023-12-31', '2023-12-31 23:59:59.999999+00'),
    (4, 2, -2, 19.99, '2024-01-01', NULL),
    (5, 3, NULL, NULL, NULL, '2024-11-03 05:30+00'),
    (6, NULL, 1, 0.01, '2024-01-01', '2024-01-01 00:00+00'),
    (7, 9, 1, -5.50, '2024-06-01', '2024-06-01 12:00+00');

CREATE TABLE nothing (id int, amount int);

CREATE TABLE plain_regions (city text, region text);
INSERT INTO plain_regions VALUES ('Oslo', 'north'), ('Oslo', 'coast'), ('Rome', 'south');

ALTER TABLE orders ADD tip numeric;
UPDATE orders SET tip = (ARRAY[1, 0.50, NULL, 2.125, -1, 0])[id];
