package report

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/hybridproxy/hybridproxy/internal/bench/load"
	"github.com/hybridproxy/hybridproxy/internal/bench/result"
)

// A table leaves out each column that is empty in every row.
type table struct {
	header []string
	rows   [][]string
}

func newTable(header ...string) *table { return &table{header: header} }

func (t *table) add(cells ...string) { t.rows = append(t.rows, cells) }

func (t *table) String() string {
	escape := strings.NewReplacer("|", `\|`, "\n", " ")
	var lines []string
	for _, row := range append([][]string{t.header, slices.Repeat([]string{"---"}, len(t.header))}, t.rows...) {
		line := "|"
		for i, cell := range row {
			if slices.ContainsFunc(t.rows, func(row []string) bool { return row[i] != "" }) {
				line += " " + escape.Replace(cell) + " |"
			}
		}
		lines = append(lines, line)
	}
	return strings.Join(lines, "\n")
}

// figures lists a group's cases.
func figures(group *result.Group) *table {
	metrics := []result.Metric{
		result.Rate, result.P50, result.P99, result.P999, result.PeakMB,
		{Name: "seconds", Of: func(s load.Sample) float64 {
			if s.Latency.P50 > 0 { // It is then only the length of the run.
				return 0
			}
			return s.Seconds
		}},
		{Name: "offered", Of: func(s load.Sample) float64 { return s.Offered }},
		{Name: "never sent", Of: func(s load.Sample) float64 { return float64(s.Unsent) }},
		{Name: "resident, %", Of: func(s load.Sample) float64 { return 100 * s.ResidentShare }},
		{Name: "peak lag, s", Of: func(s load.Sample) float64 {
			if s.Lag == nil || len(s.Lag.Seconds) == 0 {
				return 0
			}
			return slices.Max(s.Lag.Seconds)
		}},
	}
	t := newTable("", group.Axis)
	for _, metric := range metrics {
		t.header = append(t.header, metric.Name)
	}
	t.header = append(t.header, "Postgres, MB", "lake, MB", "flaw")
	for _, name := range group.Names() {
		for _, c := range group.Named(name) {
			row := []string{name, ""}
			if group.Axis != "" {
				row[1] = whole(c.X)
			}
			for _, metric := range metrics {
				row = append(row, spread(c.Spread(metric)))
			}
			t.add(append(row, number(float64(c.PostgresBytes)/1e6), number(float64(c.LakeBytes)/1e6), c.Flaw())...)
		}
	}
	return t
}

func spread(s load.Spread) string {
	switch s.Min {
	case s.Max:
		return number(s.Median)
	case 0:
		return fmt.Sprintf("%.3g (0–%s)", s.Median, number(s.Max))
	}
	return fmt.Sprintf("%s (%s–%s)", number(s.Median), number(s.Min), number(s.Max))
}

// number keeps three digits, and all that come before the point. Zero stands for no figure.
func number(value float64) string {
	switch {
	case value <= 0:
		return ""
	case value >= 100:
		return whole(value)
	}
	return strconv.FormatFloat(value, 'f', 2-int(math.Floor(math.Log10(value))), 64)
}

// whole rounds a number, and groups its digits.
func whole(value float64) string {
	digits := fmt.Sprintf("%.0f", value)
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}
