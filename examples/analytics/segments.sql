-- Profiles by how lately and how much they buy.
WITH activity AS (
    SELECT p.id, max(made_on) AS last_on, coalesce(sum(amount), 0) AS spent
    FROM profiles p LEFT JOIN purchases ON profile_id = p.id
    GROUP BY p.id
)
SELECT CASE
           WHEN last_on IS NULL THEN 'never bought'
           WHEN last_on < date '2025-12-31' - 60 THEN 'lapsed'
           WHEN spent > 1000 THEN 'loyal'
           ELSE 'active'
       END AS segment,
       count(*) AS profiles,
       round(avg(spent), 2) AS average_spent
FROM activity
GROUP BY segment
ORDER BY segment;

-- Segments combine as sets: buyers of toys in Oslo who do not get the newsletter.
SELECT id FROM profiles WHERE city = 'Oslo'
INTERSECT
SELECT profile_id FROM purchases JOIN products ON products.id = product_id WHERE category = 'toys'
EXCEPT
SELECT profile_id FROM profile_tags WHERE tag = 'newsletter'
ORDER BY id;
