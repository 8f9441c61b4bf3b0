package split

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/internal/syntax"
)

var systemColumns = []string{"ctid", "xmin", "xmax", "cmin", "cmax", "tableoid"}

func isReserved(relation string) bool {
	return relation == "hybrid_scan" || strings.HasPrefix(relation, "hybrid_feed_")
}

// prepare refuses what needs the rows to be in a heap, and takes schemas out of column references.
func prepare(stmt *pg.SelectStmt) error {
	var (
		err    error
		tables []*pg.RangeVar
		ranges []string
		long   []*pg.ColumnRef
	)
	syntax.Inspect(func(node *pg.Node) bool {
		switch n := node.GetNode().(type) {
		case *pg.Node_LockingClause:
			err = errors.New("the engine cannot lock rows")
		case *pg.Node_CommonTableExpr:
			if name := n.CommonTableExpr.GetCtename(); isReserved(name) {
				err = fmt.Errorf("the name %q is kept for the engine's rows", name)
			} else if n.CommonTableExpr.GetCtequery().GetSelectStmt() == nil {
				err = errors.New("the engine cannot change rows")
			}
		case *pg.Node_RangeVar:
			if tables = append(tables, n.RangeVar); isReserved(n.RangeVar.GetRelname()) {
				err = fmt.Errorf("the name %q is kept for the engine's rows", n.RangeVar.GetRelname())
			}
		case *pg.Node_RangeSubselect:
			ranges = append(ranges, n.RangeSubselect.GetAlias().GetAliasname())
		case *pg.Node_ColumnRef:
			if name := syntax.Last(n.ColumnRef.GetFields()); slices.Contains(systemColumns, name) {
				err = fmt.Errorf("the lake has no system column %s", name)
			} else if strings.HasPrefix(name, partialPrefix) {
				err = fmt.Errorf("the name %q is kept for the engine's rows", name)
			} else if len(n.ColumnRef.GetFields()) > 2 {
				long = append(long, n.ColumnRef)
			}
		}
		return true
	}, syntax.SelectNode(stmt))
	for _, ref := range long {
		parts := syntax.Names(ref.GetFields())
		schema, name := parts[len(parts)-3], parts[len(parts)-2]
		other := func(t *pg.RangeVar) bool {
			return syntax.RangeName(t) == name && (t.GetAlias() != nil || t.GetSchemaname() != "" && t.GetSchemaname() != schema)
		}
		if slices.ContainsFunc(tables, other) || slices.Contains(ranges, name) {
			return fmt.Errorf("the engine cannot tell apart the tables named %q", name)
		}
		ref.Fields = ref.GetFields()[len(parts)-2:]
	}
	return err
}
