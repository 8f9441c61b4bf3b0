CREATE TABLE events (
    id        bigint PRIMARY KEY,
    reference text NOT NULL UNIQUE,
    account   integer NOT NULL,
    amount    numeric(12, 2) NOT NULL,
    note      text NOT NULL
) USING {{.Using}}
