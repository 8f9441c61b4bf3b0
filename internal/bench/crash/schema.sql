CREATE TABLE accounts (id bigint PRIMARY KEY, email text UNIQUE, balance bigint, moves bigint) USING hybrid;
CREATE TABLE transfers (id bigint PRIMARY KEY, reference text UNIQUE, note text) USING hybrid;
CREATE TABLE entries (
    transfer bigint REFERENCES transfers ON DELETE CASCADE,
    account bigint,
    amount bigint,
    PRIMARY KEY (transfer, account)
) USING hybrid;
-- Every transaction leaves two equal rows here, and no key could hide one too many.
CREATE TABLE receipts (transaction bigint) USING hybrid;
SELECT hybrid.add_balance('entries', name => 'funds', amount => 'amount', dimensions => '{account}');
