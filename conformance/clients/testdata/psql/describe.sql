\d
\dt
\di
\dv
\ds
\df
\dX
\d customers
\d orders
\d+ unpaid
\dn
\dt *.*order*
\dp
ANALYZE;
SELECT relname, reltuples FROM pg_class WHERE relname IN ('customers', 'orders') ORDER BY 1;
\set FETCH_COUNT 30
SELECT * FROM unpaid ORDER BY id;
SELECT DISTINCT schemaname FROM (
    SELECT schemaname FROM pg_stat_all_tables UNION SELECT schemaname FROM pg_stat_user_indexes
    UNION SELECT schemaname FROM pg_statio_user_tables UNION SELECT schemaname FROM pg_stats
    UNION SELECT table_schema FROM information_schema.table_privileges
    UNION SELECT table_schema FROM information_schema.constraint_column_usage
    UNION SELECT constraint_schema FROM information_schema.check_constraints
    UNION SELECT specific_schema FROM information_schema.parameters
) listed ORDER BY 1;
