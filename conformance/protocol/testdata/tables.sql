DROP SCHEMA public CASCADE;
CREATE SCHEMA public;
CREATE TABLE items (id int PRIMARY KEY, name varchar(20) NOT NULL, price numeric(8, 2), added date);
CREATE TABLE tags (item_id int REFERENCES items DEFERRABLE INITIALLY DEFERRED, tag text);
INSERT INTO items VALUES
    (1, 'anvil', 120.50, '2024-01-31'), (2, 'bolt', 0.15, '2024-02-29'), (3, 'café', NULL, NULL),
    (4, 'drill', 89.99, '1999-12-31'), (5, 'back\slash', 7, '2025-06-01');
INSERT INTO tags VALUES (1, 'heavy'), (1, 'iron'), (2, 'iron');
