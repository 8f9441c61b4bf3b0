-- Run this after schema.sql.

-- Profile 1 accrues 100 under document 10, and 50 under document 11.
INSERT INTO operations (profile_id, document_id, amount) VALUES (1, 10, 100), (1, 11, 50);

-- The checks cost the same, and say the same, once the rows have left Postgres.
CALL hybrid.evict();

INSERT INTO operations (profile_id, document_id, amount) VALUES (1, 11, -30);

-- The profile has 120, but document 11 has only 20.
INSERT INTO operations (profile_id, document_id, amount) VALUES (1, 11, -25);  -- must fail

-- One statement may spread a withdrawal over documents.
INSERT INTO operations (profile_id, document_id, amount) VALUES (1, 11, -20), (1, 10, -5);

-- An accrual that was spent cannot be deleted.
DELETE FROM operations WHERE document_id = 11 AND amount > 0;  -- must fail

SELECT sum(amount) AS balance FROM operations WHERE profile_id = 1;
