package bind

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/syntax"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/allow"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/tree"
)

// Item binds one item of a FROM clause. It sees no outer query, so what is truly LATERAL fails.
func (b *Binder) Item(node *pg.Node, ctes *CTE) (*Scope, error) {
	if err := b.step(); err != nil {
		return nil, err
	}
	var (
		scope *Scope
		alias *pg.Alias
		err   error
	)
	switch n := node.GetNode().(type) {
	case *pg.Node_RangeVar:
		alias = n.RangeVar.GetAlias()
		scope, err = b.relation(n.RangeVar, ctes)
	case *pg.Node_RangeSubselect:
		alias = n.RangeSubselect.GetAlias()
		scope, err = b.derived(n.RangeSubselect.GetSubquery().GetSelectStmt(), ctes)
	case *pg.Node_JoinExpr:
		alias = n.JoinExpr.GetAlias()
		scope, err = b.join(n.JoinExpr, ctes)
	default:
		err = allow.Refuse("a function or a sample in FROM")
	}
	if err != nil {
		return nil, err
	}
	if alias != nil {
		scope.rename(alias.GetAliasname(), alias.GetColnames())
	}
	return b.Product(ctes, scope), nil
}

func (b *Binder) relation(name *pg.RangeVar, ctes *CTE) (*Scope, error) {
	if cte := ctes.Find(name); cte != nil {
		return b.inline(cte)
	}
	stored := b.Table(name.GetSchemaname(), name.GetRelname())
	if stored == nil {
		return nil, allow.Refuse("a scan of %q, which is not a hybrid table that it may read", name.GetRelname())
	}
	table, declared := &tree.Table{Table: stored}, b.declarations(stored)
	scope := &Scope{Source: table}
	for i, column := range stored.Columns {
		t := tree.Stored(column.Type)
		t.Domain, t.Enum = declared[column.Name].Domain, declared[column.Name].Enum
		if name := declared[column.Name].Collation; name != "" || column.Type.Kind() == catalog.String && column.Collation != b.Collation {
			t.Collation = tree.Collation{Name: name, Agreement: column.Collation}
		}
		scope.Fields = append(scope.Fields, Field{Name: column.Name, Value: tree.Read(table, i, t)})
	}
	scope.rename(name.GetRelname(), nil)
	return scope, nil
}

func (b *Binder) derived(stmt *pg.SelectStmt, ctes *CTE) (*Scope, error) {
	result, err := b.query(stmt, ctes, nil)
	if err != nil {
		return nil, err
	}
	scope := &Scope{Source: result.Select}
	for _, field := range result.Fields {
		if field.Value, err = b.settled(field.Value); err != nil {
			return nil, err
		}
		scope.Fields = append(scope.Fields, Field{Name: field.Name, Value: result.Select.Add(field.Value)})
	}
	for _, key := range result.Select.Order {
		key.Value = result.Select.Add(key.Value)
		scope.Order = append(scope.Order, key)
	}
	result.dropIdleOrder()
	scope.rename("", nil)
	return scope, nil
}

// settled returns a value that an engine can hold in a column. A quoted literal that nothing has typed is text.
func (b *Binder) settled(e *tree.Expr) (*tree.Expr, error) {
	if e.Type.OID == tree.Unknown {
		return allow.Coerce(b, e, tree.Text)
	}
	if !e.Printable() {
		return nil, allow.Refuse("the constant %s", e.Constant.Source)
	}
	return e, nil
}

var joinKinds = map[pg.JoinType]string{
	pg.JoinType_JOIN_INNER: "INNER", pg.JoinType_JOIN_LEFT: "LEFT", pg.JoinType_JOIN_RIGHT: "RIGHT", pg.JoinType_JOIN_FULL: "FULL",
}

func (b *Binder) join(join *pg.JoinExpr, ctes *CTE) (*Scope, error) {
	left, err := b.Item(join.GetLarg(), ctes)
	if err != nil {
		return nil, err
	}
	right, err := b.Item(join.GetRarg(), ctes)
	if err != nil {
		return nil, err
	}
	scope := b.Product(ctes, left, right)
	joined := &tree.Joined{Kind: joinKinds[join.GetJointype()], Left: left.Source, Right: right.Source}
	scope.Source = joined
	if join.GetJointype() == pg.JoinType_JOIN_FULL {
		hideRowCount(joined.Left)
	}
	if join.GetQuals() == nil {
		joined.On, err = scope.using(join, left.Fields, right.Fields)
	} else {
		joined.On, _, err = scope.Conditions(syntax.Conjuncts(join.GetQuals()))
	}
	switch {
	case err != nil:
		return nil, err
	case joined.On == nil && join.GetJointype() == pg.JoinType_JOIN_INNER:
		joined.Kind = "CROSS"
	case joined.On == nil:
		joined.On = tree.Apply(tree.Of(tree.Bool), tree.Both("true"))
	case joined.On.Has(tree.Nested):
		return nil, allow.Refuse("a subquery in a join's condition")
	}
	return scope, nil
}

// using returns the condition of a USING or NATURAL join, and merges the columns that it names.
func (s *Scope) using(join *pg.JoinExpr, left, right []Field) (*tree.Expr, error) {
	names := syntax.Names(join.GetUsingClause())
	for _, field := range left {
		if join.GetIsNatural() && findField(right, field.Name) >= 0 {
			names = append(names, field.Name)
		}
	}
	var (
		merged     []Field
		equalities []*tree.Expr
	)
	for _, name := range names {
		pair := []*tree.Expr{left[findField(left, name)].Value, right[findField(right, name)].Value}
		equal, err := s.binder.admit(s.binder.operator("=", pair...))
		if err != nil {
			return nil, err
		}
		value, err := s.binder.admit(s.binder.merge(join.GetJointype(), pair))
		if err != nil {
			return nil, err
		}
		equalities, merged = append(equalities, allow.Joinable(equal)), append(merged, Field{Name: name, Value: value})
	}
	if alias := join.GetJoinUsingAlias(); alias != nil {
		s.Ranges = append(s.Ranges, Range{Name: alias.GetAliasname(), Fields: merged})
	}
	s.Fields = slices.Concat(merged, slices.DeleteFunc(s.Fields, func(f Field) bool { return slices.Contains(names, f.Name) }))
	return tree.And(equalities...), nil
}

func (b *Binder) merge(kind pg.JoinType, pair []*tree.Expr) (*tree.Expr, error) {
	if kind == pg.JoinType_JOIN_FULL {
		return allow.Coalesce(b, pair)
	}
	unified, err := allow.Unify(b, pair)
	if err != nil {
		return nil, err
	}
	// Of an inner join's two, Postgres takes the one that needs no cast.
	common := unified[0].Type.Type
	if kind == pg.JoinType_JOIN_RIGHT || kind == pg.JoinType_JOIN_INNER && pair[0].Type.Type != common && pair[1].Type.Type == common {
		return unified[1], nil
	}
	return unified[0], nil
}
