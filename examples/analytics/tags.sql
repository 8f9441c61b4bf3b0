-- Tag the tenth of buyers who spend most. The engine finds them, and Postgres checks and logs the new rows.
INSERT INTO profile_tags (profile_id, tag)
SELECT profile_id, 'top spender'
FROM (
    SELECT profile_id, ntile(10) OVER (ORDER BY sum(amount) DESC, profile_id) AS tenth
    FROM purchases
    GROUP BY profile_id
) ranked
WHERE tenth = 1
  AND NOT EXISTS (SELECT FROM profile_tags t WHERE t.profile_id = ranked.profile_id AND tag = 'top spender')
RETURNING profile_id;

-- The engine sees the new tags at once, before they reach the lake.
SELECT tag, city, count(*) AS profiles
FROM profile_tags JOIN profiles ON id = profile_id
GROUP BY ROLLUP (tag, city)
ORDER BY tag, city;
