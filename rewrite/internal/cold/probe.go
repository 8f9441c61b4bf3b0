package cold

import (
	"cmp"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/internal/syntax"
)

// uniqueRank is the rank of conditions that give a whole unique key.
const uniqueRank = 100

// A probe holds conditions that every row of a source must meet to affect the result.
type probe struct {
	// own holds those on the source alone, and stubs those that its stubs can answer, joins included.
	own, stubs []local
	// exact says that stubs holds every condition, in full.
	exact bool
	// rank says how well an index serves own. Of two joined sources, the higher limits the lower.
	rank int
	// point says that a unique key bounds the rows.
	point   bool
	planned bool
}

func nodes(locals []local) []*pg.Node {
	found := make([]*pg.Node, len(locals))
	for i, l := range locals {
		found[i] = l.node
	}
	return found
}

func dependent(locals []local) bool {
	return slices.ContainsFunc(locals, func(l local) bool { return l.dependent })
}

func anyColumn(string) bool { return true }

func (s *source) isCold() bool { return s.relation != nil && s.relation.Stubs != nil }

func (s *source) inStubs(column string) bool {
	return s.relation.Stubs == nil || slices.Contains(s.relation.Stubs.Columns, column)
}

// locals returns what can be made of a source's conditions, and whether that is all of them in full.
func (a *analysis) locals(s *source, allows func(string) bool, independent bool) (found []local, exact bool) {
	exact = true
	for _, c := range s.conditions {
		l, ok := localizer{a, s, c.visible, s.level, allows, independent}.condition(c.node)
		if ok = ok && (l.strict || !c.mustBeStrict); ok {
			found = append(found, l)
		}
		exact = exact && ok && l.exact
	}
	// An alias that renames the columns makes their names mean nothing to the table.
	if s.relation != nil && s.open {
		return nil, false
	}
	return found, exact
}

// planProbes works out each source's probe. They go in order of rank, so that no two depend on each other.
func (a *analysis) planProbes(level *scope) {
	for _, s := range level.all {
		s.probe.own, _ = a.locals(s, anyColumn, true)
		s.probe.rank = rank(s, s.probe.own)
		s.probe.planned = s.relation == nil || s.relation.Hybrid == nil
	}
	ordered := slices.Clone(level.all)
	slices.SortStableFunc(ordered, func(x, y *source) int { return cmp.Compare(y.probe.rank, x.probe.rank) })
	for _, s := range ordered {
		if s.relation != nil && s.relation.Hybrid != nil && !s.satisfied && !a.pickedByKey(level, s) {
			s.probe.stubs, s.probe.exact = a.locals(s, s.inStubs, false)
			s.probe.point = s.probe.rank == uniqueRank
			if !s.probe.point {
				a.addJoins(s)
			}
		}
		s.probe.planned = true
	}
}

// equated returns the columns that a condition limits to a list of values.
func equated(condition *pg.Node) []string {
	left := condition.GetSubLink().GetTestexpr()
	if expr := condition.GetAExpr(); syntax.Last(expr.GetName()) == "=" {
		if left = expr.GetLexpr(); syntax.BareName(expr.GetRexpr()) != "" {
			if syntax.BareName(left) != "" {
				return nil
			}
			left = expr.GetRexpr()
		}
	}
	var columns []string
	for _, field := range append([]*pg.Node{left}, left.GetRowExpr().GetArgs()...) {
		if name := syntax.BareName(field); name != "" {
			columns = append(columns, name)
		}
	}
	return columns
}

// rank grows with the length of the index prefix that some conditions fix.
func rank(s *source, conditions []local) (best int) {
	if s.relation == nil {
		return 2 // Most likely a list of values.
	}
	var fixed, named []string
	for _, c := range conditions {
		fixed = append(fixed, equated(c.node)...)
		for _, ref := range syntax.All[*pg.ColumnRef](c.node) {
			named = append(named, syntax.Last(ref.GetFields()))
		}
	}
	for _, index := range s.relation.Indexes {
		prefix := slices.IndexFunc(index.Columns, func(column string) bool { return !slices.Contains(fixed, column) })
		switch {
		case prefix < 0 && index.Unique:
			return uniqueRank
		case prefix < 0:
			best = max(best, 4*len(index.Columns))
		case slices.Contains(named, index.Columns[prefix]),
			index.Columns[prefix] == "" && slices.ContainsFunc(index.Inputs, func(column string) bool { return slices.Contains(named, column) }):
			best = max(best, 4*prefix+3)
		default:
			best = max(best, 4*prefix)
		}
	}
	if s.relation.Stubs == nil || len(conditions) > 0 {
		best = max(best, 1)
	}
	return best
}
