SELECT pg_catalog.convert_to(pg_catalog.jsonb_build_object(
    'session', CASE WHEN $1::pg_catalog.bool THEN hybrid_session.survey_session() END,
    'relations', ARRAY(
        SELECT hybrid_session.survey_relation(schema, name)
        FROM ROWS FROM (pg_catalog.unnest($2::pg_catalog.text[]), pg_catalog.unnest($3::pg_catalog.text[])) r (schema, name)),
    'routines', ARRAY(SELECT hybrid_session.survey_routine(name) FROM pg_catalog.unnest($4::pg_catalog.text[]) name)
)::pg_catalog.text, 'UTF8')
