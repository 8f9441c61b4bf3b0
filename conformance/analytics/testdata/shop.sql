-- There are enough orders for auto to find either engine worth starting.
CREATE DOMAIN quantity AS int NOT NULL CHECK (VALUE >= 0);
CREATE TABLE customers (id int PRIMARY KEY, name text COLLATE "en-x-icu", city varchar(10), referrer int);
CREATE TABLE orders (id bigint PRIMARY KEY, customer int, quantity quantity, price numeric(9, 2), day date, note text, doc jsonb);
CREATE INDEX ON orders (customer);
CREATE TABLE regions (city text, region text) USING heap;
CREATE FUNCTION band(int) RETURNS text IMMUTABLE LANGUAGE plpgsql AS $$ BEGIN RETURN CASE WHEN $1 < 3 THEN 'few' ELSE 'many' END; END $$;
CREATE VIEW revenue AS SELECT city, sum(price * quantity) AS total FROM orders JOIN customers c ON c.id = customer GROUP BY city;

INSERT INTO customers SELECT id, 'name ' || id, (ARRAY['Oslo', 'Rome', 'Lima'])[id % 4], nullif(id / 2, 0) FROM generate_series(1, 50) id;
INSERT INTO orders
SELECT id, id % 4000, id % 7, id * 37 % 10007 / 100.0, date '2024-01-01' + id / 200,
       (ARRAY['quick foxes', 'lazy dogs', 'gifts'])[id % 5], jsonb_build_object('channel', id % 3)
FROM generate_series(1, 36000) id;
INSERT INTO regions VALUES ('Oslo', 'north'), ('Oslo', 'coast'), ('Rome', 'south'), ('Kyiv', 'east');
