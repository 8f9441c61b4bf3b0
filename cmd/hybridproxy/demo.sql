-- A hybrid table is an ordinary table with two more words.
CREATE TABLE operations (
    id          bigint PRIMARY KEY,
    profile_id  integer NOT NULL,
    document_id bigint NOT NULL,
    amount      numeric(12, 2) NOT NULL
) USING hybrid;

-- Postgres checks each write, and logs it as a saga.
INSERT INTO operations
SELECT n, n % 1000, n, 10 + n % 90 FROM generate_series(1, 20000) n;

-- No profile may spend more than it has, nor more of one accrual than was accrued.
SELECT hybrid.add_balance('operations', name => 'per_profile', amount => 'amount', dimensions => '{profile_id}'),
       hybrid.add_balance('operations', name => 'per_document', amount => 'amount', dimensions => '{profile_id, document_id}');

-- Batches reach Iceberg every second, and old rows leave Postgres past a limit. This does both now.
CALL hybrid.evict();

-- Every row is in the lake, and none in Postgres.
SELECT table_name, resident_rows, pending_changes FROM hybrid.tables;

-- The key still holds, so this is refused.
INSERT INTO operations VALUES (7, 7, 7, 1.00);

-- Document 7 accrued 17.00, of which this spends 12.00.
INSERT INTO operations VALUES (20001, 7, 7, -12.00);

-- Spending more of it than is left is refused.
INSERT INTO operations VALUES (20002, 7, 7, -12.00);

-- Deleting an accrual that was spent is refused.
DELETE FROM operations WHERE id = 7;

-- From here on a scan must run on the engine.
SET hybrid.route = 'lake';

-- It reads the Iceberg files, and sees the last commit though that may not be in them yet.
SELECT profile_id, count(*), sum(amount) FROM operations WHERE profile_id BETWEEN 6 AND 8 GROUP BY 1 ORDER BY 1;

-- EXPLAIN gives the route, and the SQL that the engine gets.
EXPLAIN (COSTS off) SELECT sum(amount) FROM operations;

-- This waits until the lake has everything.
CALL hybrid.flush();

-- Any Iceberg reader can start from here.
SELECT metadata_location FROM hybrid.tables;
