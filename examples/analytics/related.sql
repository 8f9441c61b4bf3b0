-- Profiles that bought books in December, and no food since November.
SELECT id, email
FROM profiles p
WHERE EXISTS (
        SELECT FROM purchases JOIN products ON products.id = product_id
        WHERE profile_id = p.id AND category = 'books' AND made_on >= '2025-12-01')
  AND NOT EXISTS (
        SELECT FROM purchases JOIN products ON products.id = product_id
        WHERE profile_id = p.id AND category = 'food' AND made_on >= '2025-11-01')
ORDER BY id;

-- Readers of the newsletter who spent more than 500 in the first half of the year.
SELECT city, count(*) AS profiles
FROM profiles p
WHERE id IN (SELECT profile_id FROM profile_tags WHERE tag = 'newsletter')
  AND (SELECT sum(amount) FROM purchases WHERE profile_id = p.id AND made_on < '2025-07-01') > 500
GROUP BY city
ORDER BY city;
