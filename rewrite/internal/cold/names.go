package cold

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/internal/syntax"
)

var systemColumns = []string{"ctid", "xmin", "xmax", "cmin", "cmax", "tableoid"}

func (s *source) has(column string) bool { return slices.Contains(s.columns, column) }

func (s *source) note(column string) {
	if s.used != nil {
		s.used[column] = true
	}
}

// answersTo reports whether a column's qualifier, with or without a schema, names the source.
func (s *source) answersTo(qualifier []string) bool {
	if s.name != qualifier[len(qualifier)-1] {
		return false
	}
	return len(qualifier) == 1 || (s.relation != nil && s.table.GetAlias() == nil && s.relation.Schema == qualifier[len(qualifier)-2])
}

// resolve returns the source of a column, or nil if it is not sure. Postgres has found the name unambiguous, so the
// first source that has it is the one. Of the sources that USING merges, any would do.
func resolve(ref *pg.ColumnRef, visible []*source, level *scope) (*source, string) {
	names := syntax.Names(ref.GetFields())
	qualifier, column := names[:len(names)-1], names[len(names)-1]
	for column != syntax.Star {
		for _, s := range visible {
			switch {
			case len(qualifier) == 0 && s.has(column), len(qualifier) > 0 && s.answersTo(qualifier) && (s.has(column) || s.open):
				return s, column
			case len(qualifier) > 0 && s.answersTo(qualifier):
				return nil, ""
			}
		}
		// From a subquery in FROM, the names of the level above are visible only in part.
		unsure := slices.ContainsFunc(visible, func(s *source) bool { return s.open && (len(qualifier) == 0 || s.name == "") })
		if level = level.outer; unsure || level == nil || level.inFrom {
			break
		}
		visible = level.sources
	}
	return nil, ""
}

// use notes a column reference in every source that it may mean.
func (a *analysis) use(level *scope, ref *pg.ColumnRef) {
	names := syntax.Names(ref.GetFields())
	qualifier, column := names[:len(names)-1], names[len(names)-1]
	for found := false; level != nil; level = level.outer {
		foundBelow := found
		for _, s := range level.sources {
			var meant, sure bool
			switch {
			case foundBelow: // A join's condition cannot name every source of its level, and may mean this one after all.
				s.note(column)
			case len(qualifier) == 0:
				meant, sure = s.useUnqualified(column)
			case s.answersTo(qualifier):
				meant, sure = true, true
				s.useQualified(column, ref)
			}
			if meant && a.copying != nil && !a.copying.encloses(level) {
				a.copying.failed = true
			}
			found = found || (sure && !level.inFrom)
		}
		found = found || (len(qualifier) == 0 && column == syntax.Star)
	}
}

func (s *source) useUnqualified(column string) (meant, sure bool) {
	switch {
	case column == syntax.Star:
		s.used = nil
	case s.has(column):
		s.note(column)
	case column == s.name, slices.Contains(systemColumns, column):
		s.physical = true
		return true, false
	default:
		return s.open, false
	}
	return true, true
}

func (s *source) useQualified(column string, ref *pg.ColumnRef) {
	switch {
	case column == syntax.Star:
		s.used = nil
		s.physical = s.physical || !s.level.expands(ref)
	case s.has(column):
		s.note(column)
	default: // a system column, or a function of the whole row
		s.physical = s.physical || !s.open || slices.Contains(systemColumns, column)
	}
	if len(ref.GetFields()) > 2 {
		s.longNames = append(s.longNames, ref)
	}
}

// expands reports whether name.* stands in the select list, where it means the columns rather than the row.
func (level *scope) expands(ref *pg.ColumnRef) bool {
	return slices.ContainsFunc(level.stmt.GetTargetList(), func(target *pg.Node) bool {
		return target.GetResTarget().GetVal().GetColumnRef() == ref
	})
}

// shortenNames drops the schema from references to a source that is about to become a subquery. It returns false if
// another source has the same name, and so might take them over.
func (s *source) shortenNames() bool {
	if slices.ContainsFunc(s.level.sources, func(other *source) bool { return other != s && other.name == s.name }) {
		return false
	}
	if len(s.longNames) > 0 && s.level.stmt != nil {
		for _, table := range syntax.All[*pg.RangeVar](s.level.stmt) {
			if table != s.table && syntax.RangeName(table) == s.name && (table.GetAlias() != nil || table.GetSchemaname() != s.table.GetSchemaname()) {
				return false
			}
		}
	}
	for _, ref := range s.longNames {
		ref.Fields = ref.GetFields()[len(ref.GetFields())-2:]
	}
	return true
}
