-- What users' code may do to its caller's session, to judge by its words: drop its prepared statements, and change what
-- its names mean. A setting with a dot in its name is the application's own, and changes neither.
SELECT coalesce(bool_or(source ~* 'deallocate'), false),
       coalesce(bool_or(source ~* $$search_path|session[_\s]+authorization|set\s+((local|session)\s+)?"?(role|schema|all)\M|set_config(?!\s*\(\s*'\w+\.)$$), false)
       OR EXISTS (
           SELECT FROM (SELECT oid, ev_action::text FROM pg_rewrite UNION ALL SELECT oid, adbin::text FROM pg_attrdef
                        UNION ALL SELECT oid, conbin::text FROM pg_constraint UNION ALL SELECT oid, concat(polqual, polwithcheck) FROM pg_policy
                       ) expressions (oid, tree)
           WHERE oid >= 16384 AND strpos(tree, format(':funcid %s ', 'pg_catalog.set_config(text, text, boolean)'::regprocedure::oid)) > 0)
FROM pg_proc, coalesce(pg_get_function_sqlbody(oid), prosrc) source
WHERE oid >= 16384 AND pronamespace NOT IN (SELECT hybrid_session.own_schemas())
