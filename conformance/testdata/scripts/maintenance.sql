-- These call the guard as a query does, also in a function and after the transaction has used the table.
CREATE TABLE t (id int PRIMARY KEY, v text UNIQUE);
INSERT INTO t VALUES (1, 'a'), (2, 'b');
DO $$BEGIN ANALYZE t; REINDEX TABLE t; END$$;
DO $$BEGIN INSERT INTO t VALUES (3, 'c'); ANALYZE t; REINDEX TABLE t; CLUSTER t USING t_pkey; END$$;
BEGIN;
UPDATE t SET v = 'z' WHERE id = 1;
ANALYZE t;
ANALYZE;
REINDEX INDEX t_pkey;
COMMIT;
TABLE t;
DO $$BEGIN INSERT INTO t VALUES (4, 'd'); TRUNCATE t; INSERT INTO t VALUES (5, 'e'); TRUNCATE t; INSERT INTO t VALUES (6, 'f'); END$$;
TABLE t;
