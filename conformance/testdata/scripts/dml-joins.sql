CREATE TABLE stock (id int PRIMARY KEY, qty int NOT NULL, label text);
CREATE TABLE moves (id int PRIMARY KEY, item int, qty int);
CREATE TABLE plain (item int, qty int) USING heap;
INSERT INTO stock SELECT n, n * 10, 'item ' || n FROM generate_series(1, 20) n;
INSERT INTO moves SELECT n, n * 2, n FROM generate_series(1, 15) n;
INSERT INTO plain VALUES (1, 5), (3, 5), (50, 5);
UPDATE stock s SET qty = s.qty + m.qty FROM moves m WHERE m.item = s.id AND m.id < 4 RETURNING s.id, s.qty, m.id;
UPDATE stock SET qty = stock.qty - p.qty FROM plain p WHERE p.item = stock.id;
UPDATE plain p SET qty = s.qty FROM stock s WHERE s.id = p.item RETURNING p.*;
UPDATE stock SET label = v.label FROM (VALUES (5, 'five'), (6, 'six')) v (id, label) WHERE v.id = stock.id;
UPDATE stock a SET label = b.label FROM stock b WHERE b.id = a.id + 1 AND a.qty = 100;
DELETE FROM moves USING stock WHERE stock.id = moves.item AND stock.label = 'six' RETURNING moves.id;
DELETE FROM moves WHERE NOT EXISTS (SELECT FROM stock WHERE id = item);
DELETE FROM stock WHERE id IN (SELECT item + 10 FROM plain);
MERGE INTO stock s USING moves m ON s.id = m.item + 5
WHEN MATCHED AND m.qty > 6 THEN DELETE
WHEN MATCHED THEN UPDATE SET qty = s.qty + m.qty
WHEN NOT MATCHED THEN INSERT VALUES (m.item + 5, m.qty, 'merged');
MERGE INTO stock USING (VALUES (1, 1), (1, 2)) v (id, qty) ON stock.id = v.id WHEN MATCHED THEN UPDATE SET qty = v.qty;  -- must fail
MERGE INTO stock USING plain ON stock.qty = -plain.qty WHEN NOT MATCHED THEN INSERT VALUES (2, 0);  -- must fail
MERGE INTO plain p USING stock s ON s.id = p.item WHEN NOT MATCHED AND s.id < 5 THEN INSERT VALUES (s.id, s.qty);
WITH gone AS (DELETE FROM stock WHERE id < 3 RETURNING *) INSERT INTO moves SELECT id + 100, id, qty FROM gone RETURNING *;
WITH up AS (UPDATE stock SET qty = 0 WHERE id = 4 RETURNING *) SELECT up.qty, s.qty FROM up JOIN stock s USING (id);
WITH picked AS (SELECT id FROM stock ORDER BY qty DESC, id LIMIT 2) UPDATE stock SET label = 'top' WHERE id IN (TABLE picked) RETURNING id;
DELETE FROM moves WHERE id = (SELECT id FROM moves ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED) RETURNING *;
DELETE FROM moves WHERE ctid IN (SELECT ctid FROM moves WHERE qty = 4);
SELECT * FROM stock ORDER BY id;
SELECT * FROM moves ORDER BY id;
SELECT * FROM plain ORDER BY item;
