package bind

import (
	"slices"
	"strconv"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/rewrite/internal/allow"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/tree"
)

// maxValuesRows bounds a VALUES list, each row of which is planned as a query.
const maxValuesRows = 200

var setOperators = map[pg.SetOperation]string{
	pg.SetOperation_SETOP_INTERSECT: "INTERSECT",
	pg.SetOperation_SETOP_EXCEPT:    "EXCEPT",
}

func (b *Binder) setOperation(stmt *pg.SelectStmt, ctes *CTE) (*Scope, error) {
	arms, err := each([]*pg.SelectStmt{stmt.GetLarg(), stmt.GetRarg()}, func(arm *pg.SelectStmt) (*Result, error) {
		return b.query(arm, ctes, nil)
	})
	if err != nil {
		return nil, err
	}
	operator, compares := setOperators[stmt.GetOp()]
	if !compares {
		operator = tree.UnionAll
	} else if stmt.GetAll() {
		operator += " ALL"
	}
	scope, err := b.combine(operator, arms)
	if err != nil {
		return nil, err
	}
	if !compares && !stmt.GetAll() {
		a := &arrangement{level: &tree.Select{From: scope.Source}, fields: scope.Fields}
		if err := b.deduplicate(a); err != nil {
			return nil, err
		}
		scope.Source = a.level.From
	}
	return b.Product(ctes, scope), nil
}

func (b *Binder) values(lists []*pg.Node, ctes *CTE) (*Scope, error) {
	if len(lists) > maxValuesRows {
		return nil, allow.Refuse("VALUES with more than %d rows", maxValuesRows)
	}
	rows, err := each(lists, func(list *pg.Node) (*Result, error) {
		values, err := b.Product(ctes).exprs(list.GetList().GetItems()...)
		row := &Result{Select: &tree.Select{}}
		for i, value := range values {
			row.Fields = append(row.Fields, Field{Name: "column" + strconv.Itoa(i+1), Value: value})
		}
		return row, err
	})
	if err != nil {
		return nil, err
	}
	scope, err := b.combine(tree.UnionAll, rows)
	if err != nil {
		return nil, err
	}
	return b.Product(ctes, scope), nil
}

// combine gives the arms the same outputs, and returns the scope of their combination.
func (b *Binder) combine(operator string, arms []*Result) (*Scope, error) {
	combined := &tree.Combined{Operator: operator}
	for _, arm := range arms {
		arm.dropIdleOrder()
		combined.Arms = append(combined.Arms, arm.Select)
	}
	column := func(values []*tree.Expr) *tree.Expr {
		for i, value := range values {
			combined.Arms[i].Outputs = append(combined.Arms[i].Outputs, value.Showing(nil))
		}
		return tree.Read(combined, len(combined.Arms[0].Outputs)-1, values[0].Type)
	}
	scope := &Scope{Source: combined, Fields: slices.Clone(arms[0].Fields)}
	for i := range scope.Fields {
		values := make([]*tree.Expr, len(arms))
		for j, arm := range arms {
			values[j] = arm.Fields[i].Value
		}
		values, err := b.alike(values, operator != tree.UnionAll)
		if err != nil {
			return nil, err
		}
		scope.Fields[i].Value = column(values).Showing(allow.ShownOfChoice(values, column))
	}
	return scope, nil
}

// alike unifies the values that the arms have in one column, and checks that the engine can compare them if it must.
func (b *Binder) alike(values []*tree.Expr, compared bool) ([]*tree.Expr, error) {
	values, err := allow.Unify(b, values)
	if err != nil {
		return nil, err
	}
	for _, value := range values {
		if _, err := b.admit(value, nil); err != nil {
			return nil, err
		}
		if compared && value.Shown != nil {
			return nil, allow.Refuse("INTERSECT or EXCEPT on numbers of several scales")
		}
	}
	if compared {
		return values, allow.CheckGroupable(b, values[0])
	}
	return values, nil
}
