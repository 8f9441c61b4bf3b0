package cold

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/internal/syntax"
)

// A join is the equalities between one source and another.
type join struct {
	partner      *source
	ours, theirs []*pg.Node
}

// addJoins limits a source to the rows that can match those of its partners, at this level or an outer one.
func (a *analysis) addJoins(s *source) {
	var joins []*join
	for _, c := range s.conditions {
		expr := c.node.GetAExpr()
		if expr.GetKind() != pg.A_Expr_Kind_AEXPR_OP || !a.builtIn(expr.GetName(), []string{"="}) || s.open {
			continue
		}
		for _, sides := range [][2]*pg.Node{{expr.GetLexpr(), expr.GetRexpr()}, {expr.GetRexpr(), expr.GetLexpr()}} {
			ours, ok := localizer{a, s, c.visible, s.level, s.inStubs, true}.value(sides[0])
			partner, theirs := a.partnerSide(s, c, sides[1])
			if !ok || !ours.strict || partner == nil || ours.node.GetRowExpr() != nil {
				continue
			}
			i := slices.IndexFunc(joins, func(j *join) bool { return j.partner == partner })
			if i < 0 {
				i, joins = len(joins), append(joins, &join{partner: partner})
			}
			joins[i].ours, joins[i].theirs = append(joins[i].ours, ours.node), append(joins[i].theirs, theirs)
		}
	}
	for _, j := range joins {
		if item, reads := a.partnerRows(j); item != nil {
			query := syntax.Select(j.theirs, item, nodes(j.partner.probe.own))
			s.probe.stubs = append(s.probe.stubs, local{node: syntax.Subquery(pg.SubLinkType_ANY_SUBLINK, syntax.Row(j.ours), query), dependent: reads})
			s.probe.rank = max(s.probe.rank, min(j.partner.probe.rank, uniqueRank-1))
			s.probe.point = s.probe.point || (j.partner.probe.rank == uniqueRank && rank(s, s.probe.stubs) == uniqueRank)
		}
	}
}

// partnerSide returns an expression over one other source, whose probe is settled and limits it.
func (a *analysis) partnerSide(s *source, c condition, side *pg.Node) (*source, *pg.Node) {
	refs := syntax.All[*pg.ColumnRef](side)
	if len(refs) == 0 {
		return nil, nil
	}
	partner, _ := resolve(refs[0], c.visible, s.level)
	if partner == nil || !partner.probe.planned || partner.probe.rank == 0 || (a.copying != nil && !a.copying.encloses(partner.level)) {
		return nil, nil
	}
	found, ok := localizer{a, partner, c.visible, s.level, anyColumn, true}.value(side)
	if !ok || !found.strict {
		return nil, nil
	}
	return partner, found.node
}

// partnerRows returns a FROM item that stands alone and has every row of a join's partner that matters.
func (a *analysis) partnerRows(j *join) (item *pg.Node, reads bool) {
	partner := j.partner
	if partner.relation == nil {
		return a.copyItem(partner)
	}
	if !plainlyReadable(partner.relation) || partner.open || partner.satisfied {
		return nil, false
	}
	if !partner.isCold() {
		return tableItem(partner.relation, partner.table.GetInh()), true
	}
	used := map[string]bool{}
	for _, node := range append(nodes(partner.probe.own), j.theirs...) {
		for _, ref := range syntax.All[*pg.ColumnRef](node) {
			used[syntax.Last(ref.GetFields())] = true
		}
	}
	rows, _ := allRows(partner.relation, used, stubQuery(partner.relation, nodes(partner.probe.stubs)))
	return syntax.Derived(rows, &pg.Alias{Aliasname: "partner"}), true
}

// pickedByKey recognises "key IN (SELECT key FROM the same table …)" on a target, as queues and batch jobs write it.
// If the subquery loads what it reads, the rows that it picks are resident.
func (a *analysis) pickedByKey(level *scope, s *source) bool {
	if !s.isCold() || s.item != nil {
		return false
	}
	for _, c := range s.conditions {
		left, query := localizer{analysis: a}.membership(c.node)
		if len(query.GetFromClause()) != 1 || len(query.GetTargetList()) != 1 || query.GetWithClause() != nil || left.GetColumnRef() == nil {
			continue
		}
		holder, column := resolve(left.GetColumnRef(), c.visible, level)
		table, picked := query.GetFromClause()[0].GetRangeVar(), query.GetTargetList()[0].GetResTarget().GetVal().GetColumnRef()
		shadow, _ := level.findCTE(table)
		names := syntax.Names(picked.GetFields())
		sameColumn := slices.Equal(names, []string{column}) || slices.Equal(names, []string{syntax.RangeName(table), column})
		sameTable := shadow == nil && table.GetRelname() == s.table.GetRelname() && table.GetSchemaname() == s.table.GetSchemaname()
		isKey := column == "" && syntax.Last(left.GetColumnRef().GetFields()) == "ctid" && len(level.sources) == 1 && slices.Equal(names, []string{"ctid"})
		if holder == s && sameColumn {
			isKey = rank(s, []local{{node: syntax.FillExpr("$1 = 0", syntax.Column(column))}}) == uniqueRank
		}
		if sameTable && isKey && len(table.GetAlias().GetColnames()) == 0 {
			level.picker, s.satisfied = query, true
			return true
		}
	}
	return false
}
