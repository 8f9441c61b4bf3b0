-- What users' code may do to its caller's session, to judge by its words: drop its prepared statements, run DDL, and
-- change what its names mean. A setting with a dot in its name is the application's own, and changes no name.
SELECT coalesce(bool_or(source ~* 'deallocate'), false),
       coalesce(bool_or(source ~* '\m(create|alter|drop|grant|revoke|execute)\M'), false),
       coalesce(bool_or(source ~* $$search_path|pg_settings|set_config(?!\s*\(\s*'\w+\.)|\mreset\M$$
                        OR (source ~* '\mset\M' AND source ~* '\m(role|schema|(session_)?authorization)\M')), false)
       OR EXISTS (
           SELECT FROM (SELECT oid, ev_action::text FROM pg_rewrite UNION ALL SELECT oid, adbin::text FROM pg_attrdef
                        UNION ALL SELECT oid, conbin::text FROM pg_constraint UNION ALL SELECT oid, concat(polqual, polwithcheck) FROM pg_policy
                        UNION ALL SELECT oid, proargdefaults::text FROM pg_proc UNION ALL SELECT oid, typdefaultbin::text FROM pg_type
                        UNION ALL SELECT oid, tgqual::text FROM pg_trigger
                       ) expressions (oid, tree)
           WHERE oid >= 16384 AND strpos(tree, format(':funcid %s ', 'pg_catalog.set_config(text, text, boolean)'::regprocedure::oid)) > 0)
FROM pg_proc, coalesce(pg_get_function_sqlbody(oid), prosrc) source
WHERE oid >= 16384 AND pronamespace NOT IN (SELECT hybrid_session.own_schemas())
