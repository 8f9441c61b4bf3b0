package split

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/syntax"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/bind"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/tree"
)

var errNoInput = errors.New("the engine has no table to scan")

// A feed is a scan whose outputs are being chosen.
type feed struct {
	*splitter
	query *tree.Select
	// unreadable is set if Postgres could not read one of them back.
	unreadable error
}

// selectList makes values outputs of the scan, and returns the SQL that reads them back from an array of texts.
func (f *feed) selectList(fields []bind.Field, array string) string {
	element := func(column *tree.Expr) string { return fmt.Sprintf("%s[%d]", array, column.Column.Index+1) }
	list := make([]string, len(fields))
	for i, field := range fields {
		column := f.query.Add(field.Value)
		sql := element(column) + "::" + f.typeName(column.Type)
		if column.Shown != nil {
			sql = "pg_catalog.round(" + sql + ", " + element(column.Shown.Scale) + "::pg_catalog.int4)"
		}
		if domain := column.Type.Domain; domain != 0 {
			// An outer join can leave NULL in a domain that forbids it, where a cast would fail.
			sql = fmt.Sprintf("(SELECT %s::%s WHERE %s IS NOT NULL)", sql, f.readable(catalog.Type{OID: domain, Modifier: -1}), element(column))
		}
		if collation := column.Type.Collation.Name; collation != "" {
			sql += " COLLATE " + collation
		}
		list[i] = sql + " AS " + syntax.Quote(field.Name)
	}
	return strings.Join(list, ", ")
}

func (f *feed) typeName(t tree.Type) string {
	switch precision, scale := t.Digits(); {
	case t.Name() != "" && t.Modifier < 0 && t.OID != tree.Char:
		return "pg_catalog." + t.Name()
	case t.OID == tree.Numeric && scale >= 0:
		return fmt.Sprintf("numeric(%d, %d)", precision, scale)
	case t.OID == tree.Varchar:
		return fmt.Sprintf("varchar(%d)", t.Width())
	case t.OID == tree.Char && t.Width() > 0:
		return fmt.Sprintf("char(%d)", t.Width())
	}
	return f.readable(t.Type)
}

func (f *feed) readable(t catalog.Type) string {
	name, ok := f.ReadableType(t)
	if !ok {
		f.unreadable = fmt.Errorf("this session cannot read %s back from the engine's text", tree.Type{Type: t})
	}
	return name
}

func (f *feed) print() (Scan, error) {
	if f.query.Outputs == nil {
		f.query.Add(tree.Int(1))
	}
	printed, err := tree.Print(f.query, f.names.Dialect)
	scan := Scan{Printed: printed}
	for _, output := range f.query.Outputs {
		scan.Columns = append(scan.Columns, output.Type.Unmodified().Type)
	}
	if err == nil && scan.Inputs == nil {
		err = errNoInput
	} else if err == nil && scan.Narrow && f.Avoid&tree.Narrow != 0 {
		err = bind.ErrNarrow
	}
	return scan, cmp.Or(err, f.unreadable)
}

// add takes a scan into the plan, and returns the name of its feed.
func (s *splitter) add(scan Scan) string {
	s.Scans = append(s.Scans, scan)
	return s.names.Feed(len(s.Scans) - 1)
}

// parseItem reads an item of a FROM clause.
func parseItem(sql string) (*pg.Node, error) {
	stmt, err := syntax.Parse("SELECT FROM " + sql)
	if err != nil {
		return nil, err
	}
	return stmt.GetFromClause()[0], nil
}

func columnRef(names ...string) *pg.Node {
	fields := make([]*pg.Node, len(names))
	for i, name := range names {
		fields[i] = pg.MakeStrNode(name)
	}
	return pg.MakeColumnRefNode(fields, -1)
}
