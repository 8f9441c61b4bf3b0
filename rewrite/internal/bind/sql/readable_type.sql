-- This runs under the client's search_path, so every name is qualified.
SELECT pg_catalog.format_type(t.oid, $2) FROM pg_catalog.pg_type t
WHERE t.oid OPERATOR(pg_catalog.=) '$1' AND pg_catalog.has_schema_privilege(typnamespace, 'USAGE')
  -- A cast function need not undo the type's output.
  AND NOT EXISTS (
      SELECT FROM pg_catalog.pg_cast c
      WHERE castsource OPERATOR(pg_catalog.=) 'pg_catalog.text'::pg_catalog.regtype AND casttarget OPERATOR(pg_catalog.=) t.oid
        AND castmethod OPERATOR(pg_catalog.=) 'f' AND c.oid OPERATOR(pg_catalog.>=) 16384)
  AND NOT EXISTS (SELECT FROM pg_catalog.pg_constraint WHERE contypid OPERATOR(pg_catalog.=) t.oid AND NOT convalidated)
  -- These settings change how a type, or one that holds it, is read.
  AND (typcategory OPERATOR(pg_catalog.<>) ALL ('{A,C,R}') AND typtype OPERATOR(pg_catalog.<>) 'd'
           AND typname OPERATOR(pg_catalog.<>) ALL ('{money,xml}')
       OR pg_catalog.current_setting('array_nulls')::pg_catalog.bool
           AND pg_catalog.current_setting('xmloption') OPERATOR(pg_catalog.=) 'content'
           AND (-1234.56)::pg_catalog.money::pg_catalog.text OPERATOR(pg_catalog.=) pg_catalog.concat('-$', '1,234.56'))
