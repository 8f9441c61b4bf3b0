package split

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/internal/syntax"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/bind"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/tree"
)

// fill makes the scan of a unit, and what reads its feed.
func (f *fromClause) fill(u *unit) error {
	ranges := make([][]bind.Field, len(u.scope.Ranges))
	for i, r := range u.scope.Ranges {
		var err error
		if ranges[i], err = mentioned(f.remaining(), r); err != nil {
			return err
		}
	}
	scan := feed{splitter: f.splitter, query: &tree.Select{From: u.scope.Source, Where: tree.And(u.filters...)}}
	if u.grouped != nil {
		scan.query = u.groupedBy(ranges)
	}
	// Each range is a subquery of its old name over one row of the feed, so the rest of the statement stays as it is.
	array := "fields"
	if len(ranges) > 1 {
		array = fmt.Sprintf("hybrid_fields_%d", len(f.Scans))
	}
	lists := make([]string, len(ranges))
	for i, fields := range ranges {
		lists[i] = scan.selectList(fields, array)
	}
	printed, err := scan.print()
	if err != nil {
		return err
	}
	name := f.add(printed)
	sql := fmt.Sprintf("(SELECT %s FROM %s) %s", lists[0], name, syntax.Quote(u.scope.Ranges[0].Name))
	if len(ranges) > 1 {
		sql = fmt.Sprintf("%[1]s %[1]s (%[2]s)", name, array)
		for i, list := range lists {
			sql += fmt.Sprintf(" CROSS JOIN LATERAL (SELECT %s) %s", list, syntax.Quote(u.scope.Ranges[i].Name))
		}
	}
	item, err := parseItem(sql)
	if err != nil {
		return err
	}
	if u.on != nil {
		item.GetJoinExpr().Quals = u.on
	}
	u.filled = item
	return nil
}

// remaining returns all that Postgres will evaluate of the statement.
func (f *fromClause) remaining() *pg.SelectStmt {
	var detached []*pg.Node
	for _, u := range f.units {
		detached = append(detached, syntax.Conjuncts(u.on)...)
	}
	return &pg.SelectStmt{TargetList: f.stmt.GetTargetList(), Larg: f.stmt, ValuesLists: detached}
}

// groupable lists the types that the engine only carries, but that Postgres is known to group by.
var groupable = []uint32{tree.Numeric, tree.Interval, jsonbOID}

const jsonbOID = 3802

// groupByDependents spells out what GROUP BY a primary key implies, since a feed has no key.
func (f *fromClause) groupByDependents() error {
	var targets []bind.Target
	for _, node := range f.stmt.GetTargetList() {
		targets = append(targets, bind.Target{Name: syntax.TargetName(node.GetResTarget()), Node: node.GetResTarget().GetVal()})
	}
	clause := f.stmt.GetGroupClause()
	terms := syntax.GroupTerms(clause)
	if slices.ContainsFunc(targets, func(t bind.Target) bool { return syntax.IsStar(t.Node) }) &&
		slices.ContainsFunc(terms, func(term *pg.Node) bool { return term.GetAConst() != nil }) {
		return errors.New("the engine cannot tell which column a position in GROUP BY means, beside a *")
	}
	for _, u := range f.units {
		keys := map[*pg.Node]*tree.Expr{}
		for _, term := range terms {
			if key, err := u.scope.Expr(u.scope.GroupTerm(term, targets)); err == nil {
				keys[term] = key
			}
		}
		for _, r := range u.scope.Ranges {
			if r.Table == nil || !groupsByKey(clause, keys, r.Table) {
				continue
			}
			if err := f.groupByColumns(r, slices.Collect(maps.Values(keys))); err != nil {
				return err
			}
		}
	}
	return nil
}

// groupsByKey reports whether every grouping set has all of a table's primary key, given the values of the terms.
func groupsByKey(clause []*pg.Node, keys map[*pg.Node]*tree.Expr, table *tree.Table) bool {
	for _, position := range table.Key {
		column := tree.Column{Of: table, Index: position}
		if !syntax.InEverySet(clause, func(term *pg.Node) bool { return keys[term] != nil && keys[term].Column == column }) {
			return false
		}
	}
	return len(table.Key) > 0
}

// groupByColumns adds a range's columns to every grouping set. One that is a key already must stay NULL in the sets that lack it.
func (f *fromClause) groupByColumns(r bind.Range, keys []*tree.Expr) error {
	fields, err := mentioned(f.outsideAggregates(), r)
	if err != nil {
		return err
	}
	for _, field := range fields {
		if slices.ContainsFunc(keys, field.Value.Equal) {
			continue
		}
		if t := field.Value.Type; t.Opaque && !slices.Contains(groupable, t.OID) {
			return fmt.Errorf("the engine's rows have no primary key to stand for %q in GROUP BY", field.Name)
		}
		f.stmt.GroupClause = append(f.stmt.GroupClause, columnRef(r.Name, field.Name))
	}
	return nil
}

// outsideAggregates returns a statement that mentions the columns which are read once for each group.
func (f *fromClause) outsideAggregates() *pg.SelectStmt {
	outside := &pg.SelectStmt{}
	syntax.Inspect(func(node *pg.Node) bool {
		if node.GetColumnRef() != nil {
			outside.TargetList = append(outside.TargetList, pg.MakeResTargetNodeWithVal(node, -1))
		}
		return !f.IsAggregate(node)
	}, f.outputs()...)
	return outside
}

// outputs returns the clauses in which aggregates may be called.
func (f *fromClause) outputs() []*pg.Node {
	s := f.stmt
	return slices.Concat(s.GetTargetList(), syntax.Conjuncts(s.GetHavingClause()), s.GetSortClause(), s.GetDistinctClause(), s.GetWindowClause())
}
