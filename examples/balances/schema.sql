-- A loyalty ledger. An accrual is a positive row that opens a document, and a withdrawal is a negative row that names
-- the document it spends.
CREATE TABLE operations (
    id          bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    profile_id  bigint NOT NULL,
    document_id bigint NOT NULL,
    amount      numeric(12, 2) NOT NULL,
    made_at     timestamptz NOT NULL DEFAULT now()
) USING hybrid;

CREATE INDEX ON operations (profile_id);

-- No profile spends more than it has.
SELECT hybrid.add_balance('operations', name => 'per_profile', amount => 'amount', dimensions => '{profile_id}');

-- No document is spent past what it accrued.
SELECT hybrid.add_balance('operations', name => 'per_document', amount => 'amount', dimensions => '{profile_id, document_id}');
