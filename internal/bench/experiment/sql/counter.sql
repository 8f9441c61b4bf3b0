CREATE TABLE counter (id integer PRIMARY KEY, count bigint NOT NULL) USING {{.Using}};
INSERT INTO counter VALUES (1, 0);
