-- What format-2.tar.xz holds: rows that are cold, resident and only in the log, in tables with most of the features.
CREATE TYPE mood AS ENUM ('calm', 'odd');
CREATE TABLE accounts (id int PRIMARY KEY, email text UNIQUE, mood mood, since timestamptz, tags text[], extra jsonb, gone int) USING hybrid;
CREATE TABLE entries (id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, account int REFERENCES accounts ON DELETE CASCADE, amount numeric, day date) USING hybrid;
CREATE TABLE keyless (v float8) USING hybrid;
ALTER TABLE entries SET (hybrid.partition_by = 'year(day)', hybrid.sort_by = 'account');  -- proxy only
SELECT hybrid.add_balance('entries', 'funds', 'amount', '{account}');  -- proxy only
INSERT INTO accounts SELECT n, n || '@example.com', 'calm', '2020-01-01Z'::timestamptz + n * interval '1h', ARRAY[n::text, NULL], jsonb_build_object('n', n), n FROM generate_series(1, 50) n;
INSERT INTO entries (account, amount, day) SELECT 1 + n % 50, n / 7.0, '2020-01-01'::date + n * 5 FROM generate_series(1, 200) n;
INSERT INTO keyless VALUES (1), (1), ('NaN'), (NULL);
CALL hybrid.evict();  -- proxy only
CALL hybrid.create_branch('kept');  -- proxy only

DELETE FROM accounts WHERE id = 2;
ALTER TABLE accounts DROP gone;
ALTER TABLE accounts RENAME extra TO "More Facts";
UPDATE accounts SET mood = 'odd', since = 'infinity' WHERE id < 10;
CALL hybrid.flush();  -- proxy only

UPDATE entries SET amount = amount + 1 WHERE id % 20 = 0;
ALTER TABLE keyless ADD note text;
INSERT INTO keyless VALUES (1, 'only in the log');
