CREATE TABLE profiles (
    id bigint PRIMARY KEY,
    email text,
    phone text,
    city text,
    updated_at timestamptz NOT NULL
) USING hybrid;

CREATE TABLE products (id int PRIMARY KEY, category text NOT NULL) USING hybrid;

CREATE TABLE purchases (
    id bigint PRIMARY KEY,
    profile_id bigint NOT NULL,
    product_id int NOT NULL,
    amount numeric(12, 2) NOT NULL,
    made_on date NOT NULL
) USING hybrid;

CREATE TABLE profile_tags (profile_id bigint, tag text, PRIMARY KEY (profile_id, tag)) USING hybrid;

-- The last 100 profiles repeat earlier addresses, in capitals.
INSERT INTO profiles
SELECT id,
       CASE WHEN id > 900 THEN ' USER' || id - 900 || '@EXAMPLE.COM' ELSE 'user' || id || '@example.com' END,
       CASE WHEN id % 3 > 0 THEN '555-' || id % 700 END,
       (ARRAY['Oslo', 'Rome', 'Lima'])[1 + id % 3],
       timestamptz '2025-01-01 00:00+00' + id * 7 % 1000 * interval '1 hour'
FROM generate_series(1, 1000) id;

INSERT INTO products SELECT id, (ARRAY['books', 'garden', 'toys', 'food'])[1 + id % 4] FROM generate_series(1, 41) id;

INSERT INTO purchases
SELECT id, 1 + id::bigint * id % 997, 1 + id % 41, id * 37 % 20011 / 100.0, date '2025-01-01' + id * 13 % 365
FROM generate_series(1, 5000) id;

INSERT INTO profile_tags SELECT id, 'newsletter' FROM generate_series(1, 1000, 4) id;
