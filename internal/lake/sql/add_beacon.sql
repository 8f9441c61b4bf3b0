WITH added AS (
    INSERT INTO hybrid_catalog.beacons DEFAULT VALUES RETURNING number, name
), forgotten AS (
    DELETE FROM hybrid_catalog.beacons WHERE number < (SELECT number - 100000 FROM added)
)
SELECT number, system_identifier::text, name FROM added, pg_control_system()
