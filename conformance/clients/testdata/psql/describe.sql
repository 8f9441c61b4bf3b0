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
