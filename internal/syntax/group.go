package syntax

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
)

// GroupTerms returns the expressions that a GROUP BY clause has in any of its grouping sets.
func GroupTerms(clause []*pg.Node) (terms []*pg.Node) {
	for _, item := range clause {
		switch {
		case item.GetGroupingSet() != nil:
			terms = append(terms, GroupTerms(item.GetGroupingSet().GetContent())...)
		case isTermList(item):
			terms = append(terms, GroupTerms(item.GetRowExpr().GetArgs())...)
		default:
			terms = append(terms, item)
		}
	}
	return terms
}

// InEverySet reports whether each grouping set of a GROUP BY clause has a term that passes the test.
// Only such terms count towards a primary key, on which Postgres lets a table's other columns depend.
func InEverySet(clause []*pg.Node, test func(term *pg.Node) bool) bool {
	return slices.ContainsFunc(clause, func(item *pg.Node) bool {
		switch set := item.GetGroupingSet(); {
		case isTermList(item):
			return InEverySet(item.GetRowExpr().GetArgs(), test)
		case set == nil:
			return test(item)
		default: // ROLLUP and CUBE include the empty set.
			lacks := func(member *pg.Node) bool { return !InEverySet([]*pg.Node{member}, test) }
			return set.GetKind() == pg.GroupingSetKind_GROUPING_SET_SETS && !slices.ContainsFunc(set.GetContent(), lacks)
		}
	})
}

// isTermList tells (a, b), which in GROUP BY is two terms, from ROW(a, b).
func isTermList(item *pg.Node) bool {
	return item.GetRowExpr().GetRowFormat() == pg.CoercionForm_COERCE_IMPLICIT_CAST
}
