package syntax

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
)

// MendCycleMarks makes the CYCLE clauses of a printed query readable. Both pg_get_viewdef and the library print
// SET mark TO 'y'::text DEFAULT 'n'::text, where the grammar takes only a constant such as text 'y'.
func MendCycleMarks(sql string) string {
	if !strings.Contains(sql, "CYCLE") {
		return sql
	}
	scanned, err := pg.Scan(sql)
	if err != nil {
		return sql
	}
	var mended strings.Builder
	copied, tokens := 0, scanned.GetTokens()
	// mend takes the mark from a token up to a keyword, and returns the position after that keyword.
	mend := func(start int, keyword pg.Token) int {
		length := slices.IndexFunc(tokens[start:], func(t *pg.ScanToken) bool { return t.GetToken() == keyword })
		if length < 0 {
			return len(tokens)
		}
		if mark := tokens[start : start+length]; length > 2 && mark[1].GetToken() == pg.Token_TYPECAST {
			mended.WriteString(sql[copied:mark[0].GetStart()] + typedConstant(sql, mark[0], mark[2:]))
			copied = int(mark[length-1].GetEnd())
		}
		return start + length + 1
	}
	for i := 2; i < len(tokens); i++ {
		// No other clause of a query has SET name TO.
		if tokens[i-2].GetToken() == pg.Token_SET && tokens[i].GetToken() == pg.Token_TO {
			i = mend(mend(i+1, pg.Token_DEFAULT), pg.Token_USING)
		}
	}
	return mended.String() + sql[copied:]
}

func typedConstant(sql string, value *pg.ScanToken, typeName []*pg.ScanToken) string {
	text := sql[value.GetStart():value.GetEnd()]
	switch value.GetToken() {
	case pg.Token_NULL_P: // It takes the type of the other mark.
		return text
	case pg.Token_ICONST, pg.Token_FCONST:
		text = "'" + text + "'"
	default:
	}
	return sql[typeName[0].GetStart():typeName[len(typeName)-1].GetEnd()] + " " + text
}
