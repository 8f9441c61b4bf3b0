-- This divides by zero if it sees part of a transfer.
SELECT 1 / (count(*) = 0)::integer
FROM accounts FULL JOIN (SELECT account, sum(amount) AS total FROM entries GROUP BY account) posted ON account = id
WHERE balance IS DISTINCT FROM total
