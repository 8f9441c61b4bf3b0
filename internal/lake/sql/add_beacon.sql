WITH added AS (
    INSERT INTO hybrid_catalog.beacons DEFAULT VALUES RETURNING number, name
), forgotten AS (
    DELETE FROM hybrid_catalog.beacons WHERE number < (SELECT number - 100000 FROM added)
)
SELECT number, lineage::text, name FROM added, hybrid_catalog.collection
