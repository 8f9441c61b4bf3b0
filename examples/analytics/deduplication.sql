-- Addresses that several profiles share.
SELECT lower(btrim(email)) AS address, count(*) AS profiles, min(id) AS first_id
FROM profiles
GROUP BY address
HAVING count(*) > 1
ORDER BY first_id
LIMIT 10;

-- Each duplicate, and the newest profile that it should be merged into.
SELECT id AS duplicate_id, survivor_id
FROM (
    SELECT id, first_value(id) OVER (PARTITION BY lower(btrim(email)) ORDER BY updated_at DESC, id) AS survivor_id
    FROM profiles
) ranked
WHERE id <> survivor_id
ORDER BY id;

-- The newest profile for each phone number.
SELECT DISTINCT ON (phone) phone, id
FROM profiles
WHERE phone IS NOT NULL
ORDER BY phone, updated_at DESC, id;
