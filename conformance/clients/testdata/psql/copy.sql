CREATE TABLE copied (LIKE orders INCLUDING ALL);
\set show 'SELECT count(*), md5(string_agg(c::text, $$,$$ ORDER BY id)) FROM copied c;'
UPDATE orders SET note = E'tab\t, "quote", back\\slash,\r\nnew line and \\.' WHERE id = 7;

\prompt '== text\n' ignored
\copy orders TO 'orders.txt'
\copy copied FROM 'orders.txt'
\prompt '== CSV\n' ignored
:show
\copy copied TO 'orders.csv' (FORMAT csv, HEADER, FORCE_QUOTE (note))
TRUNCATE copied;
\copy copied FROM 'orders.csv' (FORMAT csv, HEADER match)
\prompt '== binary\n' ignored
:show
\copy copied TO 'orders.bin' (FORMAT binary)
DELETE FROM copied;
\copy copied FROM 'orders.bin' (FORMAT binary)
\prompt '== a query, and some columns\n' ignored
:show
\copy (SELECT name, o.* FROM copied o JOIN customers c ON c.id = customer_id WHERE o.id < 9 ORDER BY o.id) TO STDOUT (FORMAT csv)
\copy customers (name, id) TO PROGRAM 'sort'

\prompt '== other encodings, and CRLF\n' ignored
\copy copied (id, customer_id, note) FROM PROGRAM 'printf "301,1,caf\351\r\n302,1,\"two\r\nlines\"\r\n"' (FORMAT csv, ENCODING 'LATIN1')
\encoding SJIS
\copy copied (id, customer_id, note) FROM PROGRAM 'printf "303\t1\t\225\134\r\n304\t2\t\\\\N\r\n"'
\prompt '== and back\n' ignored
\copy (SELECT note FROM copied WHERE id = 303) TO PROGRAM 'od -An -tx1'
\encoding UTF8
\copy customers (name) TO PROGRAM 'LC_ALL=C sort | od -An -tx1' (ENCODING 'WIN1252')
SELECT id, to_json(note) FROM copied WHERE id > 300 ORDER BY id;

\prompt '== errors\n' ignored
\unset ON_ERROR_STOP
-- Postgres quotes a duplicate's line only for a table that has a BEFORE trigger, as one with cold rows does.
\set SHOW_CONTEXT never
\copy copied (id, customer_id) FROM PROGRAM 'printf "401\t1\n7\t1\n"'
\set SHOW_CONTEXT errors
\copy orders (id, customer_id) FROM PROGRAM 'printf "401\t1\n402\t99\n"'
\copy copied (id, customer_id) FROM PROGRAM 'printf "401\t1\r\n402\t1\n"'
\copy copied (id, customer_id, note) FROM PROGRAM 'printf "401\t1\tcaf\351\n"'
\copy copied (note) TO 'narrow.txt' (ENCODING 'LATIN1')
:show
