CREATE TABLE t (id int PRIMARY KEY, v int, touched int DEFAULT 0);
CREATE TABLE audit (n serial PRIMARY KEY, op text, was text, became text);
CREATE FUNCTION touch() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF NEW.v < 0 THEN RETURN NULL; END IF;
    IF NEW.v = 777 THEN NEW.id := 1; END IF;
    NEW.touched := NEW.touched + 1;
    RETURN NEW;
END $$;
CREATE FUNCTION record() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO audit (op, was, became) VALUES (TG_OP, OLD::text, NEW::text);
    RETURN NULL;
END $$;
CREATE FUNCTION tally() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO audit (op, became) SELECT 'statement', sum(v) FROM changed;
    RETURN NULL;
END $$;
CREATE TRIGGER touch BEFORE INSERT OR UPDATE ON t FOR EACH ROW EXECUTE FUNCTION touch();
CREATE TRIGGER record AFTER INSERT OR UPDATE OR DELETE ON t FOR EACH ROW EXECUTE FUNCTION record();
CREATE TRIGGER tally AFTER INSERT ON t REFERENCING NEW TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION tally();
INSERT INTO t VALUES (1, 1), (2, 2), (3, -3), (4, 4);
UPDATE t SET v = 10 WHERE id = 1;
UPDATE t SET v = -1 WHERE id = 2;
INSERT INTO t VALUES (5, 777);  -- must fail
INSERT INTO t VALUES (2, 5) ON CONFLICT (id) DO UPDATE SET v = 22;
BEGIN ISOLATION LEVEL REPEATABLE READ;
INSERT INTO t VALUES (4, 5), (6, 6) ON CONFLICT DO NOTHING;
DELETE FROM t WHERE id = 1;
COMMIT;
ALTER TABLE t DISABLE TRIGGER USER;
UPDATE t SET v = 60 WHERE id = 6;
INSERT INTO t VALUES (4, 0);  -- must fail
ALTER TABLE t ENABLE TRIGGER USER;
SET session_replication_role = replica;
UPDATE t SET v = 40 WHERE id = 4;
INSERT INTO t VALUES (2, 0);  -- must fail
RESET session_replication_role;
SELECT * FROM t ORDER BY id;
SELECT * FROM audit ORDER BY n;

-- The log must not depend on which of two changes to one row it hears of first.
CREATE TABLE own (id int PRIMARY KEY, v int) USING heap;
ALTER TABLE own SET ACCESS METHOD hybrid;
ALTER TABLE own SET (hybrid.resident_rows = -1);  -- proxy only
CREATE FUNCTION again() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    UPDATE own SET v = v + 1 WHERE id = NEW.id AND v < 3;
    RETURN NULL;
END $$;
CREATE TRIGGER again AFTER INSERT OR UPDATE ON own FOR EACH ROW EXECUTE FUNCTION again();
INSERT INTO own VALUES (1, 0), (2, 7);
UPDATE own SET v = 1 WHERE id = 2;
SELECT id, sum(v) FROM own GROUP BY id;
