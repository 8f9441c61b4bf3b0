-- Postgres's own queries for a foreign key pass the guard, from wherever they are run.
CREATE TABLE team (id int PRIMARY KEY);
CREATE TABLE player (id int PRIMARY KEY, team int REFERENCES team ON DELETE CASCADE);
CREATE TABLE fan (team int REFERENCES team DEFERRABLE INITIALLY DEFERRED) USING heap;
CREATE TABLE league (id int PRIMARY KEY) USING heap;
CREATE TABLE match (league int REFERENCES league ON DELETE CASCADE, id int PRIMARY KEY);
CREATE TABLE goal (match int REFERENCES match ON DELETE CASCADE);
INSERT INTO team SELECT generate_series(1, 9);
INSERT INTO league VALUES (1), (2);
INSERT INTO match VALUES (1, 1), (2, 2);
INSERT INTO goal VALUES (1), (2);
CREATE FUNCTION sign(id int, team int) RETURNS void LANGUAGE sql AS 'INSERT INTO player VALUES (id, team)';
VALUES (sign(1, 1));
VALUES (sign(2, 99));  -- must fail
DO $$BEGIN
    PERFORM
        sign(3, 2);
END$$;
DO $$BEGIN DELETE FROM league WHERE id = 1; END$$;
TABLE goal;
CREATE FUNCTION recruit() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN INSERT INTO player VALUES (OLD.id + 10, 3); RETURN OLD; END$$;
CREATE TRIGGER recruit BEFORE DELETE ON match FOR EACH ROW EXECUTE FUNCTION recruit();
DELETE FROM league;
TABLE player;
INSERT INTO fan VALUES (4);
INSERT INTO fan VALUES (99);  -- must fail
DO $$BEGIN INSERT INTO fan VALUES (5); COMMIT; INSERT INTO fan VALUES (6); COMMIT; END$$;
DO $$BEGIN INSERT INTO fan VALUES (99); COMMIT; END$$;  -- must fail
BEGIN;
INSERT INTO fan VALUES (7);
DO $$BEGIN SET CONSTRAINTS ALL IMMEDIATE; END$$;
SET CONSTRAINTS ALL DEFERRED;
INSERT INTO fan VALUES (8);
SET CONSTRAINTS fan_team_fkey IMMEDIATE;
ALTER TABLE fan ADD name text;
COMMIT;
TABLE fan;
SET log_parameter_max_length_on_error = -1;
INSERT INTO player VALUES ($1, $2);  -- with 20, 9
SELECT * FROM player WHERE id = $1;  -- with 1
-- A deferred key is also looked for in its parent, by a plan that a new session has yet to make.
CREATE TABLE club (id int PRIMARY KEY) USING heap;
CREATE TABLE squad (id int PRIMARY KEY REFERENCES club ON DELETE CASCADE);
CREATE TABLE member (squad int REFERENCES squad DEFERRABLE INITIALLY DEFERRED) USING heap;
INSERT INTO club VALUES (1), (2);
INSERT INTO squad VALUES (1), (2);
DO $$BEGIN DELETE FROM club WHERE id = 1; COMMIT; END$$;  -- in session second
BEGIN;  -- in session third
DELETE FROM squad;  -- in session third
DO $$BEGIN SET CONSTRAINTS ALL IMMEDIATE; END$$;  -- in session third
COMMIT;  -- in session third
CREATE TABLE ticket (day int, team int) PARTITION BY LIST (day);
CREATE TABLE ticket_1 PARTITION OF ticket FOR VALUES IN (1) USING heap;
ALTER TABLE ticket_1 ADD FOREIGN KEY (team) REFERENCES team DEFERRABLE INITIALLY DEFERRED;
DO $$BEGIN INSERT INTO ticket VALUES (1, 2); COMMIT; END$$;  -- in session fourth
TABLE ticket;
-- A key whose triggers always fire is checked for a replica too.
CREATE TABLE coach (team int REFERENCES team) USING heap;
DO $$BEGIN EXECUTE format('ALTER TABLE coach ENABLE ALWAYS TRIGGER %I', (SELECT min(tgname) FROM pg_trigger WHERE tgrelid = 'coach'::regclass AND tgisinternal)); END$$;
SET session_replication_role = replica;
INSERT INTO coach VALUES (3);
INSERT INTO coach VALUES (99);  -- must fail
