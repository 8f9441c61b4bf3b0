SELECT pg_catalog.convert_to(pg_catalog.json_build_object(
    'sql', statement, 'parameter_types', parameter_types::pg_catalog.text[])::pg_catalog.text, 'UTF8')
FROM pg_catalog.pg_prepared_statements WHERE name OPERATOR(pg_catalog.=) $1
