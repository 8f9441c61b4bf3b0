package allow

import (
	"regexp"

	"github.com/hybridproxy/hybridproxy/rewrite/internal/tree"
)

// patterns holds those of to_char's that are a number of a fixed width.
var patterns = map[string]struct{ function, width string }{
	"YYYY": {"year", "4"}, "Q": {"quarter", "1"}, "MM": {"month", "2"}, "DD": {"day", "2"},
	"HH24": {"hour", "2"}, "MI": {"minute", "2"}, "SS": {"second", "2"},
}

var (
	formatToken = regexp.MustCompile(`YYYY|Q|MM|DD|HH24|MI|SS|[-/:. _]+`)
	// These begin other patterns: the day of the year, and the second of the day.
	longerToken = regexp.MustCompile(`DDD|SSS`)
)

// formatMoment builds to_char. Postgres takes a date there for a timestamptz.
func formatMoment(s Session, args []*tree.Expr) (*tree.Expr, error) {
	format := args[1].Constant
	if format == nil || format.Text == "" || formatToken.ReplaceAllString(format.Text, "") != "" || longerToken.MatchString(format.Text) {
		return nil, Refuse("to_char with a format other than a constant of YYYY, Q, MM, DD, HH24, MI, SS and separators")
	}
	moment, err := args[0], error(nil)
	if moment.Type.OID == tree.Date {
		if moment, err = Coerce(s, moment, tree.TimestampTZ); err != nil {
			return nil, err
		}
	}
	if moment, err = onClock(s, moment); err != nil {
		return nil, err
	}
	return let("clock", []*tree.Expr{moment}, func(v []*tree.Expr) *tree.Expr {
		var parts []*tree.Expr
		for _, token := range formatToken.FindAllString(format.Text, -1) {
			parts = append(parts, formatPart(token, v[0]))
		}
		return textOf("CASE WHEN $1 IS NOT NULL THEN $2 END", v[0], tree.Join(tree.Of(tree.Text), "(", " || ", parts...))
	}), nil
}

func formatPart(token string, clock *tree.Expr) *tree.Expr {
	if pattern, ok := patterns[token]; ok {
		return textOf("lpad(CAST("+pattern.function+"($1) AS VARCHAR), "+pattern.width+", '0')", clock)
	}
	return tree.String(token)
}
