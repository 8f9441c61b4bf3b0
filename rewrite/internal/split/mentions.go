package split

import (
	"fmt"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/internal/syntax"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/bind"
)

// The columns of plain tables are unknown here, so names in what Postgres runs cannot be resolved. Instead a
// reference counts for every column that it could mean.

// reference returns the range and the column that a node names. The range is empty if it is not given.
func reference(node *pg.Node) (qualifier, name string, ok bool) {
	switch parts := syntax.Names(node.GetColumnRef().GetFields()); len(parts) {
	case 1:
		return "", parts[0], true
	case 2:
		return parts[0], parts[1], true
	}
	return "", "", false
}

func hasField(fields []bind.Field, name string) bool {
	return slices.ContainsFunc(fields, func(f bind.Field) bool { return f.Name == name })
}

// mentionsAny reports whether anything below root could refer to the scope.
func mentionsAny(root *pg.Node, scope *bind.Scope) bool {
	return syntax.Any(func(node *pg.Node) bool {
		qualifier, name, ok := reference(node)
		return ok && (qualifier == "" && hasField(scope.Fields, name) ||
			slices.ContainsFunc(scope.Ranges, func(r bind.Range) bool { return r.Name == qualifier || qualifier == "" && r.Name == name }))
	}, root)
}

// isWholeRow reports whether a node may mean all of a range's row: its name, name.*, or a function written as its field.
func isWholeRow(node *pg.Node, r bind.Range) bool {
	qualifier, name, ok := reference(node)
	if !ok || hasField(r.Fields, name) {
		return false
	}
	if qualifier != "" {
		return qualifier == r.Name
	}
	return name == r.Name && name != syntax.Star
}

// takesAnyRow lists functions that treat a record as they treat a table's row.
var takesAnyRow = []string{"to_json", "to_jsonb", "row_to_json", "json_agg", "jsonb_agg", "count"}

// mentioned returns the fields of a range that a statement could read.
func mentioned(stmt *pg.SelectStmt, r bind.Range) ([]bind.Field, error) {
	var (
		err     error
		names   []string
		all     bool
		records = map[*pg.Node]bool{}
	)
	for _, target := range stmt.GetTargetList() {
		value := target.GetResTarget().GetVal()
		qualifier, _, _ := reference(value)
		all = all || syntax.IsStar(value) && qualifier == ""
		records[value] = syntax.IsStar(value)
	}
	syntax.Walk(stmt, func(node *pg.Node) bool {
		if join := node.GetJoinExpr(); join != nil {
			names = append(names, syntax.Names(join.GetUsingClause())...)
			all = all || join.GetIsNatural() || join.GetAlias() != nil
		}
		if call := node.GetFuncCall(); len(call.GetArgs()) > 0 && slices.Contains(takesAnyRow, syntax.Last(call.GetFuncname())) {
			records[call.GetArgs()[0]] = true
		}
		switch qualifier, name, ok := reference(node); {
		case !ok || qualifier != "" && qualifier != r.Name:
		case hasField(r.Fields, name):
			names = append(names, name)
		case isWholeRow(node, r):
			if all = true; r.Table != nil && !records[node] {
				err = fmt.Errorf("the engine cannot give whole rows of %q", r.Name)
			}
		}
		return true
	})
	return slices.DeleteFunc(slices.Clone(r.Fields), func(f bind.Field) bool { return !all && !slices.Contains(names, f.Name) }), err
}
