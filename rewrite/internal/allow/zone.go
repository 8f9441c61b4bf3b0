package allow

import (
	_ "embed"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/hybridproxy/hybridproxy/rewrite/internal/tree"
)

// An engine's zone database need not be the server's. So Postgres lists a zone's changes, and the engine looks them up.

//go:embed sql/transitions.sql
var transitionsSQL string

// offsetSQL gives the offset at the second "at", if %s gives the clock then.
const offsetSQL = "pg_catalog.int8mi(pg_catalog.date_part('epoch', %s)::pg_catalog.int8, at)"

// The list of changes serves for these seconds, which are nearly all of 1970 to 2049, in UTC or on any clock.
const firstListed, lastListed = 2 * 86_400, 2_524_000_000

// utcNames are the zones whose clock is the engine's.
var utcNames = []string{"UTC", "Etc/UTC", "GMT", "Etc/GMT", "UCT", "Etc/UCT", "Universal", "Zulu", "<+00>-00"}

// A zone lists the seconds from which offsets hold, each with its offset. It is empty for UTC.
type zone [][2]int64

func sessionZone(s Session) (zone, error) {
	if name, known := s.Ask("pg_catalog.current_setting('TimeZone')"); !known || slices.Contains(utcNames, name.Text) {
		return nil, nil
	}
	return askZone(s, "pg_catalog.to_timestamp(at)::pg_catalog.timestamp")
}

// namedZone leaves out abbreviations, which are set by the session and have rules of their own.
func namedZone(s Session, name *tree.Expr) (zone, error) {
	switch {
	case name.Constant == nil || !strings.Contains(name.Constant.Text, "/") && !strings.EqualFold(name.Constant.Text, "UTC"):
		return nil, Refuse("AT TIME ZONE without the constant, full name of a zone")
	case strings.EqualFold(name.Constant.Text, "UTC"):
		return nil, nil
	}
	return askZone(s, "pg_catalog.timezone("+tree.PostgresString(name.Constant.Text)+"::pg_catalog.text, pg_catalog.to_timestamp(at))")
}

func askZone(s Session, clock string) (z zone, err error) {
	if answer, known := s.Ask("(" + strings.ReplaceAll(transitionsSQL, "$1", fmt.Sprintf(offsetSQL, clock)) + ")"); known {
		err = json.Unmarshal([]byte(answer.Text), &z)
	}
	return z, err
}

// clock returns the timestamp that a timestamptz shows.
func (z zone) clock(instant *tree.Expr) *tree.Expr {
	return z.withOffset(tree.Cast(instant, tree.Of(tree.Timestamp)), func(utc, offset *tree.Expr) *tree.Expr { return shift(utc, "", offset) })
}

// instant returns the timestamptz at which the clock shows a date or a timestamp. Like Postgres, it reads a time that
// is skipped by the offset before the change, and one that is repeated by the offset after.
func (z zone) instant(clock *tree.Expr) *tree.Expr {
	local := slices.Clone(z)
	for i := 1; i < len(local); i++ {
		local[i][0] += local[i][1]
	}
	utc := local.withOffset(tree.Cast(clock, tree.Of(tree.Timestamp)), func(clock, offset *tree.Expr) *tree.Expr { return shift(clock, "- ", offset) })
	return tree.Cast(utc, tree.Of(tree.TimestampTZ))
}

// keepingOffset changes what a timestamptz shows, and reads that back by the offset that it had.
func (z zone) keepingOffset(instant *tree.Expr, change func(clock *tree.Expr) *tree.Expr) *tree.Expr {
	utc := z.withOffset(tree.Cast(instant, tree.Of(tree.Timestamp)), func(utc, offset *tree.Expr) *tree.Expr {
		return shift(change(shift(utc, "", offset)), "- ", offset)
	})
	return tree.Cast(utc, tree.Of(tree.TimestampTZ))
}

// shift adds seconds to a timestamp, or with a minus sign takes them away. Nil stands for none.
func shift(e *tree.Expr, sign string, seconds *tree.Expr) *tree.Expr {
	if seconds == nil {
		return e
	}
	return tree.Apply(e.Type, tree.Form{Trino: "date_add('second', " + sign + "$2, $1)", DuckDB: "($1 + to_seconds(" + sign + "$2))"}, e, seconds)
}

// withOffset computes with a timestamp and the offset that is listed for it.
func (z zone) withOffset(e *tree.Expr, body func(e, offset *tree.Expr) *tree.Expr) *tree.Expr {
	if len(z) == 0 {
		return body(e, nil)
	}
	return let("moment", []*tree.Expr{e}, func(v []*tree.Expr) *tree.Expr {
		second := epochSeconds(v[0])
		// Trino fails to plan a BETWEEN inside a lambda.
		unlisted := condition(fmt.Sprintf("($1 < %d OR $1 > %d)", firstListed, lastListed), second)
		return narrowIf(unlisted, body(v[0], z.offsetAt(second)))
	})
}

// offsetAt needs no search: it cuts time into spans so short that each has at most one change.
func (z zone) offsetAt(second *tree.Expr) *tree.Expr {
	width := int64(lastListed)
	for i := 2; i < len(z); i++ {
		width = min(width, z[i][0]-z[i-1][0])
	}
	// A span has its own offset until the next change, and from then on that of the following span.
	var changes, offsets []int64
	for start, i := int64(0), 0; start <= lastListed+width; start += width {
		for i+1 < len(z) && z[i+1][0] <= start {
			i++
		}
		changes, offsets = append(changes, z[min(i+1, len(z)-1)][0]), append(offsets, z[i][1])
	}
	span := tree.Apply(second.Type, tree.Form{Trino: fmt.Sprintf("($1 / %d + 1)", width), DuckDB: fmt.Sprintf("($1 // %d + 1)", width)}, second)
	return call(second.Type, "$1[$3 + CASE WHEN $4 >= $2[$3] THEN 1 ELSE 0 END]", bigints(offsets), bigints(changes), span, second)
}

func bigints(values []int64) *tree.Expr {
	list, _ := json.Marshal(values) // They are numbers.
	return tree.Apply(tree.Type{}, tree.Form{
		Trino:  fmt.Sprintf("CAST(JSON '%s' AS ARRAY(BIGINT))", list),
		DuckDB: fmt.Sprintf("CAST('%s' AS BIGINT[])", list),
	})
}
