package cell

import (
	"fmt"
	"time"

	"github.com/hybridproxy/hybridproxy/catalog"
)

const (
	secondsPerDay = 24 * 60 * 60
	microsPerDay  = secondsPerDay * 1_000_000
	yearLayout    = "2006"
)

// The layouts admit the years 0 to 9999 and no hour 24. Every reader of Iceberg agrees on the values from year 1 on.
var layouts = map[catalog.Kind]string{
	catalog.Date:        "2006-01-02",
	catalog.Time:        "15:04:05.999999",
	catalog.Timestamp:   "2006-01-02 15:04:05.999999",
	catalog.TimestampTZ: "2006-01-02 15:04:05.999999+00",
}

// IsTemporal says whether a kind is a date, a time or a timestamp.
func IsTemporal(kind catalog.Kind) bool { return layouts[kind] != "" }

// parseTemporal returns the days or microseconds by which Iceberg counts a date, time or timestamp.
func parseTemporal(kind catalog.Kind, text string) (int64, bool) {
	moment, err := time.Parse(layouts[kind], text)
	switch {
	case err != nil:
		return 0, false
	case kind == catalog.Time:
		return moment.Sub(moment.Truncate(secondsPerDay * time.Second)).Microseconds(), true
	case kind == catalog.Date:
		return moment.Unix() / secondsPerDay, moment.Year() > 0
	default:
		return moment.UnixMicro(), moment.Year() > 0
	}
}

// TemporalText returns the canonical text of a date in days, or of a time or timestamp in microseconds.
func TemporalText(kind catalog.Kind, count int64) string {
	switch {
	case kind == catalog.Date:
		return MomentText(kind, time.Unix(count*secondsPerDay, 0))
	case kind == catalog.Time && count == microsPerDay:
		return "24:00:00"
	default:
		return MomentText(kind, time.UnixMicro(count))
	}
}

// MomentText returns the canonical text of a moment in UTC, as a date, time or timestamp.
func MomentText(kind catalog.Kind, moment time.Time) string {
	moment, layout := moment.UTC(), layouts[kind]
	if kind == catalog.Time || moment.Year() > 0 {
		return moment.Format(layout)
	}
	return fmt.Sprintf("%04d%s BC", 1-moment.Year(), moment.Format(layout[len(yearLayout):]))
}
