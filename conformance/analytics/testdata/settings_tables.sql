CREATE TABLE events (id int PRIMARY KEY, at timestamptz, day date, ratio float8, label text);
INSERT INTO events VALUES
    (1, '2024-03-10 06:59:59+00', '2024-03-10', 0.1, 'café'),
    (2, '2024-03-10 07:00:00+00', '2024-10-03', 1 / 3.0, 'ж'),
    (3, '2024-11-03 05:30:00+00', '2024-11-03', 1e22, 'a'),
    (4, '2024-11-03 06:30:00+00', '2024-02-01', 0.1::float8 + 0.2::float8, 'b'),
    (5, '2024-01-01 02:00:00+00', '2024-01-02', NULL, NULL),
    (6, '2024-03-09 07:30:00+00', NULL, 2, 'c');

CREATE SCHEMA other;
CREATE TABLE other.events (id int, label text);
INSERT INTO other.events VALUES (7, 'elsewhere'), (8, 'x');
CREATE FUNCTION other.length(text) RETURNS int IMMUTABLE LANGUAGE sql RETURN 42;
CREATE OPERATOR other.+ (leftarg = int, rightarg = int, function = int4mi);
