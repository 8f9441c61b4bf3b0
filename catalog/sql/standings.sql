SELECT pg_catalog.convert_to(pg_catalog.to_json(ARRAY(
    SELECT hybrid_session.standing() UNION ALL SELECT pg_catalog.unnest(hybrid_session.standings($1))
))::pg_catalog.text, 'UTF8')
