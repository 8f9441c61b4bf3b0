package rig

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// A Step is one query string of a script.
type Step struct {
	SQL  string
	Line int
	// Data follows a COPY FROM STDIN.
	Data string
	// Parameters, if any, send it by the extended protocol.
	Parameters []string
	// MustFail says that it fails on Postgres, as no other step may.
	MustFail bool
	// ProxyOnly keeps it from the oracle. It has to succeed.
	ProxyOnly bool
	// Session names its connection.
	Session string
}

var (
	stepEnd     = regexp.MustCompile(`(?:^|[^\\]);(  --.*)?$`)
	dollarQuote = regexp.MustCompile(`\$[a-z_]*\$`)
	copiesIn    = regexp.MustCompile(`(?is)^\s*copy\b.*\bfrom stdin`)
	copiesOut   = regexp.MustCompile(`(?is)^\s*copy\b.*\bto stdout`)
	bracketed   = regexp.MustCompile(`\([^()]*\)`)
	orderBy     = regexp.MustCompile(`(?i)\border\s+by\b|^\s*(fetch|explain)\b`)
)

// ReadScript reads a psql script whose statements each end a line. A comment two spaces after one may say "must fail",
// "proxy only", "in session NAME", and last of all "with VALUE, VALUE…" for its parameters.
func ReadScript(t testing.TB, path string) (steps []Step) {
	t.Helper()
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	var step Step
	lines := strings.Split(string(text), "\n")
	for i := 0; i < len(lines); i++ {
		line := lines[i]
		if step.SQL == "" {
			if step.Line = i + 1; strings.TrimSpace(line) == "" || strings.HasPrefix(line, "--") {
				continue
			}
		}
		step.SQL += line + "\n"
		end := stepEnd.FindStringSubmatch(line)
		if end == nil || len(dollarQuote.FindAllString(step.SQL, -1))%2 == 1 {
			continue
		}
		step.SQL = strings.ReplaceAll(strings.TrimSpace(strings.TrimSuffix(step.SQL, end[1]+"\n")), `\;`, ";")
		step.annotate(end[1])
		if copiesIn.MatchString(step.SQL) {
			for i++; lines[i] != `\.`; i++ {
				step.Data += lines[i] + "\n"
			}
		}
		steps, step = append(steps, step), Step{}
	}
	require.Empty(t, step.SQL, "%s ends inside a statement", path)
	return steps
}

func (s *Step) annotate(comment string) {
	comment, parameters, bound := strings.Cut(comment, " with ")
	if bound {
		s.Parameters = strings.Split(parameters, ", ")
	}
	s.MustFail, s.ProxyOnly = strings.Contains(comment, "must fail"), strings.Contains(comment, "proxy only")
	if _, rest, named := strings.Cut(comment, "in session "); named {
		s.Session = strings.TrimRight(strings.Fields(rest)[0], ",")
	}
}

// Ordered reports whether SQL fixes the order of its rows.
func Ordered(sql string) bool {
	if copiesOut.MatchString(sql) {
		return orderBy.MatchString(sql)
	}
	for bracketed.MatchString(sql) {
		sql = bracketed.ReplaceAllString(sql, " ")
	}
	return orderBy.MatchString(sql)
}

// Play sends a step, by the extended protocol if asked to and if it is one statement.
func (c *Conn) Play(s Step, extended bool) Outcome {
	switch {
	case copiesIn.MatchString(s.SQL):
		return c.CopyIn(s.SQL, s.Data)
	case copiesOut.MatchString(s.SQL):
		return c.CopyOut(s.SQL)
	case s.Parameters != nil, extended && strings.Count(s.SQL, ";") <= 1:
		return c.RunBound(s.SQL, false, s.Parameters...)
	}
	return c.Run(s.SQL)
}
