-- Balances as a careful application keeps them on Postgres alone: a total for each profile, changed with each operation.
INSERT INTO operations TABLE history;

CREATE TABLE totals (profile bigint PRIMARY KEY, total numeric NOT NULL CHECK (total >= 0)) USING heap WITH (fillfactor = 90);

INSERT INTO totals
SELECT profile, coalesce(sum(amount), 0)
FROM generate_series(0, {{.Profiles}} - 1) profile LEFT JOIN operations USING (profile) GROUP BY profile;
