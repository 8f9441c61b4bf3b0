-- A row's image is its text under fixed settings, so that no client's DateStyle or TimeZone shows in it.

CREATE OR REPLACE PROCEDURE hybrid_store.make_canonical(routine regprocedure) LANGUAGE plpgsql AS $$
BEGIN
    EXECUTE format($sql$
        ALTER FUNCTION %s SET search_path = pg_catalog, pg_temp SET DateStyle = 'ISO, MDY' SET TimeZone = 'UTC'
            SET IntervalStyle = postgres SET extra_float_digits = 1 SET bytea_output = hex SET lc_monetary = 'C'
    $sql$, routine);
END $$;

-- For functions that are canonical themselves. A cast to text would run any cast that the table's owner has created.
CREATE OR REPLACE FUNCTION hybrid_store.image(anyelement) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT textin(record_out($1))
$$;

CREATE OR REPLACE FUNCTION hybrid_store.hash(image text) RETURNS uuid LANGUAGE sql STABLE AS $$
    SELECT encode(substr(sha256(convert_to(image, 'UTF8')), 1, 16), 'hex')::uuid
$$;

CREATE OR REPLACE FUNCTION hybrid_store.parse(row_type anyelement, image text) RETURNS anyelement
LANGUAGE plpgsql STABLE AS $$
DECLARE
    parsed record := record_in(textout(image), pg_typeof(row_type), -1);
BEGIN
    RETURN parsed;
END $$;

-- The image of any row, as bytes that no client_encoding touches.
CREATE OR REPLACE FUNCTION hybrid_session.image(fields record) RETURNS bytea LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN convert_to(textin(record_out(fields)), 'UTF8');
END $$;
CALL hybrid_store.make_canonical('hybrid_session.image(record)');
