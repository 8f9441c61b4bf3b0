package rewrite_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/rewrite"
)

// The moments fall on and just before each half hour of the days on which some of the zones change.
const zonesScript = `
CREATE TABLE one AS SELECT 1 AS one;
CREATE TABLE moments AS
SELECT (day + half * interval '30 min' - early)::timestamptz AS at, day + half * interval '30 min' - early AS clock, day
FROM unnest('{1972-01-07, 1986-01-01, 2011-12-30, 2018-02-18, 2018-11-04, 2024-02-10, 2024-03-10, 2024-04-07, 2024-10-06, 2024-11-03,
              2049-03-14}'::date[]) day,
     generate_series(-48, 47) half, unnest('{0, 0.000001}'::interval[]) early;`

func TestCalendarArithmeticInTimeZones(t *testing.T) {
	const query = `SELECT computed.* FROM (
		SELECT at, at::timestamp, clock::timestamptz, day::timestamptz, at::date, extract(hour FROM at), to_char(day, 'DD HH24'), extract(epoch FROM at - clock),
		       date_trunc('day', at), date_trunc('hour', at), date_trunc('hour', day), at + interval '1 month -1 day 1 hour',
		       at AT TIME ZONE 'Europe/Dublin' AT TIME ZONE 'America/Havana'
		FROM moments) computed, one`
	eachEngine(t, zonesScript, func(t *testing.T, r *rig) {
		for i, zone := range []string{
			"America/New_York", "America/Sao_Paulo", "Australia/Lord_Howe", "Pacific/Apia", "Africa/Casablanca", "Africa/Monrovia",
			"Asia/Kathmandu", "<-0330>+03:30",
		} {
			if !*long && r.engine.Dialect() == rewrite.Trino && i%4 != 2 {
				continue
			}
			_, err := r.postgres.Exec(t.Context(), "SELECT set_config('TimeZone', $1, false)", zone)
			require.NoError(t, err)
			want, got, _ := try(t, r, query)
			require.NoError(t, got.cause, zone)
			require.Len(t, got.rows, 11*96*2)
			wanted, given := want.lines(false), got.lines(false)
			for i := range wanted {
				require.Equal(t, wanted[i], given[i], zone)
			}
		}
	})
}
