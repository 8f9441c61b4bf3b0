package bind

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/rewrite/internal/allow"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/tree"
)

// Clauses selects among the last steps of a SELECT.
type Clauses uint8

// The clauses. Sorted covers ORDER BY, LIMIT and OFFSET.
const (
	Distinct Clauses = 1 << iota
	Sorted
)

// An arrangement is the top level of a query, while levels are stacked on it.
type arrangement struct {
	level  *tree.Select
	fields []Field
	order  []tree.SortKey
}

// carry moves the values and the sort keys to the level above. Constants need no column.
func (a *arrangement) carry(above *tree.Select, lift func(*tree.Expr) *tree.Expr) {
	for i, field := range a.fields {
		if field.Value.Constant == nil {
			a.fields[i].Value = lift(field.Value)
		}
	}
	for i, key := range a.order {
		a.order[i].Value = lift(key.Value)
	}
	a.level = above
}

// Arrange applies those clauses of the statement to some values of the block. For a plain DISTINCT they must be
// its targets. It may be called again with other clauses.
func (k *Block) Arrange(fields []Field, clauses Clauses) (*Result, error) {
	rows := *k.rows
	a, err := &arrangement{level: &rows, fields: slices.Clone(fields)}, error(nil)
	distinct := k.stmt.GetDistinctClause()
	if clauses&Distinct == 0 {
		distinct = nil
	}
	if distinct != nil && !IsDistinctOn(k.stmt) {
		err = k.distinct(a, clauses)
	} else if err = k.sortKeys(a, clauses); err == nil && distinct != nil {
		err = k.distinctOn(a)
	}
	if err != nil {
		return nil, err
	}
	// Trino limits what an ORDER BY may compute, and reads a number there as a position.
	if slices.ContainsFunc(a.order, func(key tree.SortKey) bool { return key.Value.Column.Of == nil }) {
		a.carry(&tree.Select{From: a.level}, a.level.Add)
	}
	a.level.Order = a.order
	if clauses&Sorted != 0 {
		err = k.limit(a.level)
	}
	return &Result{Select: a.level, Fields: a.fields}, err
}

// IsDistinctOn reports whether a statement has DISTINCT ON.
func IsDistinctOn(stmt *pg.SelectStmt) bool {
	return stmt.GetDistinctClause() != nil && stmt.GetDistinctClause()[0].GetNode() != nil
}

func (k *Block) sortKeys(a *arrangement, clauses Clauses) error {
	if clauses&Sorted == 0 {
		return nil
	}
	for _, node := range k.stmt.GetSortClause() {
		key, err := k.sortKey(node.GetSortBy(), outputOr(node.GetSortBy().GetNode(), k.Targets))
		if err != nil {
			return err
		}
		a.order = append(a.order, key)
	}
	if k.stmt.GetSortClause() == nil {
		a.order = slices.Clone(k.Order)
	}
	return nil
}

func (s *Scope) sortKey(by *pg.SortBy, node *pg.Node) (tree.SortKey, error) {
	value, err := s.Expr(node)
	if err != nil {
		return tree.SortKey{}, err
	}
	return s.binder.sortKey(by, value)
}

func (b *Binder) sortKey(by *pg.SortBy, value *tree.Expr) (tree.SortKey, error) {
	if by.GetSortbyDir() == pg.SortByDir_SORTBY_USING {
		return tree.SortKey{}, allow.Refuse("ORDER BY with USING")
	}
	key := tree.SortKey{Descending: by.GetSortbyDir() == pg.SortByDir_SORTBY_DESC}
	key.NullsFirst = by.GetSortbyNulls() == pg.SortByNulls_SORTBY_NULLS_FIRST ||
		key.Descending && by.GetSortbyNulls() != pg.SortByNulls_SORTBY_NULLS_LAST
	var err error
	key.Value, err = b.admit(allow.SortValue(b, value))
	return key, err
}

func (k *Block) distinct(a *arrangement, clauses Clauses) error {
	before := slices.Clone(a.fields)
	if err := k.binder.deduplicate(a); err != nil || clauses&Sorted == 0 {
		return err
	}
	for _, node := range k.stmt.GetSortClause() {
		value, err := k.Expr(outputOr(node.GetSortBy().GetNode(), k.Targets))
		if err != nil {
			return err
		}
		if value.Constant != nil {
			continue
		}
		position := slices.IndexFunc(before, func(f Field) bool { return f.Value.Equal(value) })
		if position < 0 {
			return allow.Refuse("DISTINCT with this ORDER BY")
		}
		key, err := k.binder.sortKey(node.GetSortBy(), a.fields[position].Value)
		if err != nil {
			return err
		}
		a.order = append(a.order, key)
	}
	return nil
}

// deduplicate groups by all the values.
func (b *Binder) deduplicate(a *arrangement) error {
	below, keys := a.level, []*tree.Expr(nil)
	for _, field := range a.fields {
		if field.Value.Constant == nil {
			if err := allow.CheckGroupable(b, field.Value); err != nil {
				return err
			}
			if key := below.Add(field.Value); !slices.ContainsFunc(keys, key.Equal) {
				keys = append(keys, key)
			}
		}
	}
	if keys == nil {
		// With no key at all, even no rows would make a group.
		keys = append(keys, below.Add(tree.Int(0)))
	}
	g := newGrouping(below, nil, keys, nil)
	a.carry(&tree.Select{From: g.level}, func(e *tree.Expr) *tree.Expr {
		return g.key(slices.IndexFunc(keys, below.Add(e).Equal))
	})
	return nil
}

// distinctOn keeps the first row of each group. Sort keys that name the group need not be ones the engine can order.
func (k *Block) distinctOn(a *arrangement) error {
	partition, err := each(k.stmt.GetDistinctClause(), func(node *pg.Node) (*tree.Expr, error) {
		return k.groupable(outputOr(node, k.Targets))
	})
	if err != nil {
		return err
	}
	var order []tree.SortKey
	for _, node := range k.stmt.GetSortClause() {
		value, err := k.Expr(outputOr(node.GetSortBy().GetNode(), k.Targets))
		if err != nil {
			return err
		}
		if !slices.ContainsFunc(partition, value.Equal) {
			key, err := k.binder.sortKey(node.GetSortBy(), value)
			if err != nil {
				return err
			}
			order = append(order, key)
		}
	}
	order = append(order, k.Order...)
	k.binder.choices++
	// The keys may call window functions themselves, so they are computed a level below.
	below := a.level
	a.carry(&tree.Select{From: below}, below.Add)
	for i := range partition {
		partition[i] = below.Add(partition[i])
	}
	for i := range order {
		order[i].Value = below.Add(order[i].Value)
	}
	number := a.level.Add(over(partition, order, "")(tree.Apply(tree.Of(tree.Int8), tree.Both("row_number()"))))
	a.carry(&tree.Select{From: a.level, Where: tree.Apply(boolean, tree.Both("($1 = 1)"), number)}, a.level.Add)
	return nil
}

func (k *Block) limit(level *tree.Select) error {
	var limited, skipped bool
	level.Limit, limited = k.count(k.stmt.GetLimitCount())
	level.Offset, skipped = k.count(k.stmt.GetLimitOffset())
	if !limited || !skipped || k.stmt.GetLimitOption() == pg.LimitOption_LIMIT_OPTION_WITH_TIES {
		return allow.Refuse("a LIMIT or OFFSET that varies, is negative or keeps ties")
	}
	if level.Limit != "" || level.Offset != "" {
		k.binder.choices++
	}
	return nil
}
