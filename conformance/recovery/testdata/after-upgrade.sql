TABLE accounts;
TABLE entries;
TABLE keyless;
SELECT sum(amount) FROM entries WHERE account = 21;
INSERT INTO accounts (id) VALUES (30);  -- must fail
INSERT INTO accounts (id, email) VALUES (0, '31@example.com');  -- must fail
INSERT INTO entries (account) VALUES (2);  -- must fail
INSERT INTO entries (account, amount) VALUES (40, -1) RETURNING id;
DELETE FROM accounts WHERE id IN (3, 41);
DELETE FROM keyless WHERE v = 1 AND note IS NULL;
CALL hybrid.compact();  -- proxy only
SELECT mood, count(*), sum(amount) FROM accounts JOIN entries ON account = accounts.id GROUP BY mood;
TABLE keyless;
