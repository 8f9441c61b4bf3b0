package allow

import (
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/hybridproxy/hybridproxy/rewrite/internal/tree"
)

// fields holds what extract takes from a date or a timestamp, as a whole number.
var fields = []struct {
	name    string
	ofClock bool
	form    tree.Form
}{
	{"year", false, tree.Both("year($1)")},
	{"quarter", false, tree.Both("quarter($1)")},
	{"month", false, tree.Both("month($1)")},
	{"week", false, tree.Both("week($1)")},
	{"day", false, tree.Both("day($1)")},
	{"doy", false, tree.Form{Trino: "day_of_year($1)", DuckDB: "dayofyear($1)"}},
	{"dow", false, tree.Form{Trino: "(day_of_week($1) % 7)", DuckDB: "dayofweek($1)"}},
	{"isodow", false, tree.Form{Trino: "day_of_week($1)", DuckDB: "isodow($1)"}},
	{"isoyear", false, tree.Form{Trino: "year_of_week($1)", DuckDB: "isoyear($1)"}},
	{"hour", true, tree.Both("hour($1)")},
	{"minute", true, tree.Both("minute($1)")},
}

var units = []string{"year", "quarter", "month", "week", "day", "hour", "minute", "second"}

func timeEntries() []Entry {
	const date, stamp, zoned = tree.Date, tree.Timestamp, tree.TimestampTZ
	entries := []Entry{
		{Name: "-", Args: types(date, date), Result: tree.Int4, Form: tree.Form{
			Trino: "CAST(date_diff('day', $2, $1) AS INTEGER)", DuckDB: "CAST($1 - $2 AS INTEGER)"}},
		{Name: "+", Args: types(date, tree.Int4), Build: addDays("")},
		{Name: "-", Args: types(date, tree.Int4), Build: addDays("- ")},
		{Name: "::text", Args: types(date), Build: dateText},
		{Name: "timezone", Args: types(tree.Text, zoned), Build: atTimeZone(zone.clock)},
		{Name: "timezone", Args: types(tree.Text, stamp), Build: atTimeZone(zone.instant)},
		{Name: "extract", Field: "epoch", Args: types(stamp), Build: extractSeconds(epochSeconds)},
		{Name: "extract", Field: "epoch", Args: types(zoned), Build: extractSeconds(epochSeconds)},
		{Name: "extract", Field: "second", Args: types(stamp), Build: extractSeconds(func(e *tree.Expr) *tree.Expr { return integer("second($1)", e) })},
	}
	for _, from := range moments {
		for _, to := range moments {
			if from != to {
				entries = append(entries, Entry{Name: "::" + tree.Of(to).Name(), Args: types(from), Build: convertMoment(to)})
			}
		}
		entries = append(entries,
			Entry{Name: "date", Args: types(from), Build: func(s Session, args []*tree.Expr) (*tree.Expr, error) { return Coerce(s, args[0], date) }},
			Entry{Name: "to_char", Args: types(from, tree.Text), Build: formatMoment},
			Entry{Name: "+", Args: types(from, tree.Interval), Build: addInterval(1)},
			Entry{Name: "-", Args: types(from, tree.Interval), Build: addInterval(-1)})
		for _, field := range fields {
			if from != date || !field.ofClock {
				entries = append(entries,
					Entry{Name: "extract", Field: field.name, Args: types(from), Build: extract(field.form, tree.Decimal(5, 0))},
					Entry{Name: "date_part", Field: field.name, Args: types(from), Build: extract(field.form, tree.Of(tree.Float8))})
			}
		}
		for _, unit := range units {
			entries = append(entries, Entry{Name: "date_trunc", Field: unit, Args: types(from), Build: truncate(unit)})
		}
	}
	return entries
}

func convertMoment(to uint32) build {
	return func(s Session, args []*tree.Expr) (*tree.Expr, error) {
		local, err := onClock(s, args[0])
		if err != nil || to != tree.TimestampTZ {
			return tree.Cast(local, tree.Of(to)), err
		}
		z, err := sessionZone(s)
		return z.instant(local), err
	}
}

// onClock returns the date or timestamp that a moment shows in the session's zone.
func onClock(s Session, e *tree.Expr) (*tree.Expr, error) {
	if e.Type.OID != tree.TimestampTZ {
		return e, nil
	}
	z, err := sessionZone(s)
	return z.clock(e), err
}

// atTimeZone builds AT TIME ZONE.
func atTimeZone(convert func(zone, *tree.Expr) *tree.Expr) build {
	return func(s Session, args []*tree.Expr) (*tree.Expr, error) {
		z, err := namedZone(s, args[0])
		return convert(z, args[1]), err
	}
}

// epochSeconds returns the whole seconds from the start of 1970 to a timestamp, rounded down.
func epochSeconds(e *tree.Expr) *tree.Expr {
	return tree.Apply(tree.Of(tree.Int8), tree.Form{
		Trino:  "date_diff('second', TIMESTAMP '1970-01-01 00:00:00.000000', date_trunc('second', $1))",
		DuckDB: "(epoch_us(date_trunc('second', $1)) // 1000000)",
	}, e)
}

// extractSeconds builds a field that has a fraction, from its whole part. No zone has a say in the fraction.
func extractSeconds(whole func(*tree.Expr) *tree.Expr) build {
	return func(_ Session, args []*tree.Expr) (*tree.Expr, error) {
		const digits, scale = 12, 6
		e := tree.Cast(args[0], tree.Of(tree.Timestamp))
		fraction := tree.Apply(tree.Decimal(0, scale), tree.Form{
			Trino:  "CAST('0' || substr(CAST($1 AS VARCHAR), -7) AS DECIMAL(6, 6))",
			DuckDB: "CAST(strftime($1, '0.%f') AS DECIMAL(6, 6))",
		}, e)
		return arithmetic("+", tree.Decimal(digits, scale), tree.Cast(whole(e), tree.Decimal(digits, 0)), fraction), nil
	}
}

// SecondsBetween translates extract(epoch FROM end - start). The engines have no interval that is like Postgres's.
func SecondsBetween(s Session, start, end *tree.Expr) (*tree.Expr, error) {
	pair := []*tree.Expr{end, start}
	oid, ok := commonOID(pair)
	if !ok || oid != tree.Timestamp && oid != tree.TimestampTZ {
		return nil, Refuse("operator - on %s", describe(pair, " and "))
	}
	pair, err := coerceAll(s, pair, oid)
	for i := 0; i < len(pair) && err == nil; i++ {
		pair[i], err = extractSeconds(epochSeconds)(s, pair[i:i+1])
	}
	if err != nil {
		return nil, err
	}
	return adding("-")(s, pair)
}

func extract(form tree.Form, result tree.Type) build {
	return func(s Session, args []*tree.Expr) (*tree.Expr, error) {
		local, err := onClock(s, args[0])
		if err != nil {
			return nil, err
		}
		return tree.Cast(tree.Apply(tree.Of(tree.Int8), form, local), result), nil
	}
}

// truncate gives a timestamptz for a date, since that is the overload Postgres prefers.
func truncate(unit string) build {
	return func(s Session, args []*tree.Expr) (*tree.Expr, error) {
		truncated := func(e *tree.Expr) *tree.Expr { return call(tree.Of(tree.Timestamp), "date_trunc('"+unit+"', $1)", e) }
		if args[0].Type.OID == tree.Timestamp {
			return truncated(args[0]), nil
		}
		z, err := sessionZone(s)
		instant := args[0]
		if instant.Type.OID == tree.Date {
			instant = z.instant(instant)
		}
		if slices.Index(units, unit) > slices.Index(units, "day") {
			return z.keepingOffset(instant, truncated), err
		}
		return z.instant(truncated(z.clock(instant))), err
	}
}

func dateText(s Session, args []*tree.Expr) (*tree.Expr, error) {
	if style, known := s.Ask("pg_catalog.left(pg_catalog.current_setting('DateStyle'), 3)"); known && style.Text != "ISO" {
		return nil, Refuse("a cast from date to text under a DateStyle other than ISO")
	}
	return tree.Cast(args[0], tree.Of(tree.Text)), nil
}

// withinCalendar gives up on years that the engines count or print in their own ways.
func withinCalendar(e *tree.Expr) *tree.Expr {
	bound := func(day string) *tree.Expr {
		return tree.Apply(e.Type, e.Type.Engine().Within("CAST(DATE '"+day+"' AS %s)"))
	}
	return narrowIf(condition("($1 NOT BETWEEN $2 AND $3)", e, bound("0001-01-01"), bound("9999-12-31")), e)
}

func addDays(sign string) build {
	return func(_ Session, args []*tree.Expr) (*tree.Expr, error) {
		const daysInCalendar = 3_660_000
		form := tree.Form{Trino: "date_add('day', " + sign + "$2, $1)", DuckDB: "($1 + " + sign + "$2)"}
		sum := withinCalendar(tree.Apply(tree.Of(tree.Date), form, args...))
		return narrowIf(condition(fmt.Sprintf("($1 NOT BETWEEN -%[1]d AND %[1]d)", daysInCalendar), args[1]), sum), nil
	}
}

// addInterval adds months, then days, then time, as Postgres does.
func addInterval(sign int64) build {
	return func(s Session, args []*tree.Expr) (*tree.Expr, error) {
		const maxMonths, maxDays, maxMilliseconds = 12_000, 366_000, 1 << 45
		var interval pgtype.Interval
		if c := args[1].Constant; c == nil || c.Null || interval.Scan(c.Text) != nil || interval.Microseconds%1000 != 0 {
			return nil, Refuse("an interval that is not a constant number of milliseconds")
		}
		e := args[0]
		if e.Type.OID == tree.Date {
			e = tree.Cast(e, tree.Of(tree.Timestamp))
		}
		for _, step := range []struct {
			unit         string
			count, limit int64
		}{
			{"month", int64(interval.Months), maxMonths},
			{"day", int64(interval.Days), maxDays},
			{"millisecond", interval.Microseconds / 1000, maxMilliseconds},
		} {
			if step.count > step.limit || step.count < -step.limit {
				return nil, Refuse("an interval of more than a thousand years")
			}
			form := tree.Form{
				Trino:  fmt.Sprintf("date_add('%s', %d, $1)", step.unit, sign*step.count),
				DuckDB: fmt.Sprintf("($1 + INTERVAL '%d %s')", sign*step.count, step.unit),
			}
			switch {
			case step.count == 0:
			case e.Type.OID == tree.Timestamp || step.unit == "millisecond":
				e = tree.Apply(e.Type, form, e)
			default:
				z, err := sessionZone(s)
				if err != nil {
					return nil, err
				}
				e = z.instant(tree.Apply(tree.Of(tree.Timestamp), form, z.clock(e)))
			}
		}
		return withinCalendar(e.As(e.Type.Unmodified())), nil
	}
}
