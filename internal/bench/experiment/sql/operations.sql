CREATE TABLE operations (
    id      bigint PRIMARY KEY,
    profile bigint NOT NULL,
    amount  numeric(12, 2) NOT NULL
    {{- range .Fillers}}, filler_{{.N}} {{if .IsText}}text{{else}}bigint{{end}}{{end}}
) USING {{.Using}};

CREATE INDEX ON operations (profile);

-- The profiles take turns, so each one's operations are spread over the whole table. Each accrues, and then withdraws.
CREATE VIEW history AS
SELECT n AS id, n % {{.Profiles}} AS profile, (CASE n / {{.Profiles}} % 2 WHEN 0 THEN 10 ELSE -3 END)::numeric(12, 2) AS amount
    {{- range .Fillers}},
       {{if .IsText}}lpad(to_hex(hashint8extended(n, {{.N}})), 12, '0'){{else}}hashint8extended(n, {{.N}}) & 1048575{{end}} AS filler_{{.N}}
    {{- end}}
FROM generate_series(0, {{.Operations}}::bigint - 1) n;
