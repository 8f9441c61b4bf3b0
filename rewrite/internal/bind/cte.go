package bind

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/internal/syntax"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/allow"
)

// A CTE is one query of a WITH clause, and through Outer all those in scope with it. Nil stands for none.
type CTE struct {
	Definition *pg.CommonTableExpr
	Outer      *CTE
	// Sees holds those in scope inside the definition.
	Sees *CTE
	// ReadsHybrid is what the method of that name said of the definition.
	ReadsHybrid bool
	// Kept is for the caller: Postgres must still define the CTE.
	Kept bool

	uses      int
	recursive bool
}

// With returns the CTEs in scope in a statement's body.
func (b *Binder) With(stmt *pg.SelectStmt, ctes *CTE) *CTE {
	with, outer := stmt.GetWithClause(), ctes
	for _, node := range with.GetCtes() {
		cte := &CTE{Definition: node.GetCommonTableExpr(), Outer: ctes, Sees: ctes, ReadsHybrid: b.ReadsHybrid(ctes, node)}
		cte.uses = countUses(cte, syntax.SelectNode(stmt))
		ctes = cte
	}
	if !with.GetRecursive() {
		return ctes
	}
	// Under RECURSIVE each sees all the others. One that names only earlier ones is still an ordinary CTE.
	var later []*CTE
	for cte := ctes; cte != outer; cte = cte.Outer {
		later = append(later, cte)
		definition := cte.Definition.GetCtequery()
		if slices.ContainsFunc(later, func(other *CTE) bool { return countUses(other, definition) > 0 }) {
			cte.recursive, cte.Sees, cte.ReadsHybrid = true, ctes, b.ReadsHybrid(outer, with.GetCtes()...)
			for _, other := range later {
				other.recursive, other.Kept = true, true
			}
		}
	}
	return ctes
}

func countUses(cte *CTE, in *pg.Node) int {
	uses := 0
	syntax.Walk(in, func(node *pg.Node) bool {
		if table := node.GetRangeVar(); table.GetSchemaname() == "" && table.GetRelname() == cte.Definition.GetCtename() {
			uses++
		}
		return true
	})
	return uses
}

// Find returns the CTE that a name in a FROM clause means, if any.
func (c *CTE) Find(table *pg.RangeVar) *CTE {
	for ; c != nil && table.GetSchemaname() == ""; c = c.Outer {
		if c.Definition.GetCtename() == table.GetRelname() {
			return c
		}
	}
	return nil
}

// ReadsHybrid reports whether any of the nodes may read a hybrid table.
func (b *Binder) ReadsHybrid(ctes *CTE, nodes ...*pg.Node) bool {
	return syntax.Any(func(node *pg.Node) bool {
		table := node.GetRangeVar()
		if table == nil {
			return false
		}
		if cte := ctes.Find(table); cte != nil {
			return cte.ReadsHybrid
		}
		return b.Table(table.GetSchemaname(), table.GetRelname()) != nil
	}, nodes...)
}

// inline binds a CTE anew for one use. Postgres runs it once, so with several uses it must have only one answer.
func (b *Binder) inline(cte *CTE) (*Scope, error) {
	name, before := cte.Definition.GetCtename(), b.choices
	if cte.recursive {
		return nil, allow.Refuse("the recursive query %q", name)
	}
	scope, err := b.derived(cte.Definition.GetCtequery().GetSelectStmt(), cte.Sees)
	if err != nil {
		return nil, err
	}
	if cte.uses > 1 && b.choices != before {
		return nil, allow.Refuse("%q more than once, since its rows may depend on their order", name)
	}
	scope.rename(name, cte.Definition.GetAliascolnames())
	return scope, nil
}
