-- A digest of users' operators, and of their functions and types that are named like Postgres's own.
SELECT md5(coalesce(string_agg(concat_ws(' ', oid, version), ' ' ORDER BY oid), '')) FROM (
    SELECT oid, hybrid_session.row_version(xmin, ctid) FROM pg_operator WHERE oid >= 16384
    UNION ALL
    SELECT oid, hybrid_session.row_version(xmin, ctid) FROM pg_proc
    WHERE oid >= 16384 AND (proname IN (SELECT proname FROM pg_proc WHERE oid < 16384) OR oid IN (SELECT oprcode FROM pg_operator))
    UNION ALL
    SELECT oid, hybrid_session.row_version(xmin, ctid) FROM pg_type
    WHERE oid >= 16384 AND typname IN (SELECT typname FROM pg_type WHERE oid < 16384)
) overloads (oid, version)
