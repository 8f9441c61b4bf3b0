package split

import (
	"errors"
	"fmt"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/syntax"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/bind"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/tree"
)

// A Plan is a statement in two halves.
type Plan struct {
	Scans  []Scan
	Finish *pg.SelectStmt
	// Remainder says why Postgres is left to join or aggregate hybrid rows, if it is.
	Remainder string
}

// A Scan is one query for the engine.
type Scan struct {
	tree.Printed
	Columns []catalog.Type
}

// Names is how the two halves are written.
type Names struct {
	Dialect tree.Dialect
	// Feed returns the name by which Postgres reads the rows of the i-th scan.
	Feed func(i int) string
}

type splitter struct {
	Plan
	*bind.Binder
	names Names
}

// Split plans a statement, and leaves it unchanged. The plan is void if the binder has Needs afterwards.
func Split(stmt *pg.SelectStmt, binder *bind.Binder, names Names) (Plan, error) {
	s := &splitter{Plan: Plan{Finish: proto.CloneOf(stmt)}, Binder: binder, names: names}
	if err := prepare(s.Finish); err != nil {
		return Plan{}, err
	}
	if err := s.Survey(s.Finish); err != nil || s.Needs != nil {
		return Plan{}, err
	}
	err := s.statement(s.Finish, nil)
	return s.Plan, err
}

// statement rewrites one SELECT in place, then those inside what is left of it.
// A CTE is rewritten after all that may use it, since until then the binder reads its definition.
func (s *splitter) statement(stmt *pg.SelectStmt, outer *bind.CTE) error {
	ctes, with := s.With(stmt, outer), stmt.GetWithClause()
	stmt.WithClause = nil
	if s.ReadsHybrid(ctes, syntax.SelectNode(stmt)) {
		if err := s.pushDown(stmt, ctes); err != nil {
			return err
		}
	}
	if err := s.descend(stmt, ctes); err != nil {
		return err
	}
	for cte := ctes; cte != outer; cte = cte.Outer {
		if !cte.Kept {
			with.Ctes = slices.DeleteFunc(with.Ctes, func(n *pg.Node) bool { return n.GetCommonTableExpr() == cte.Definition })
		} else if err := s.statement(cte.Definition.GetCtequery().GetSelectStmt(), cte.Sees); err != nil {
			return err
		}
	}
	if len(with.GetCtes()) > 0 {
		stmt.WithClause = with
	}
	return nil
}

// pushDown gives the engine all of a statement's rows if it can, and else as much of its FROM clause as it can.
func (s *splitter) pushDown(stmt *pg.SelectStmt, ctes *bind.CTE) error {
	whole, reason := s.planWhole(stmt, ctes)
	if reason == nil {
		return whole.apply(stmt)
	}
	if errors.Is(reason, errNoInput) {
		return nil
	}
	if syntax.IsSetOperation(stmt) {
		if stmt.GetOp() != pg.SetOperation_SETOP_UNION || !stmt.GetAll() {
			s.leave("a set operation", reason)
		}
		return nil
	}
	return s.pushFrom(stmt, ctes, reason)
}

func (s *splitter) descend(stmt *pg.SelectStmt, ctes *bind.CTE) error {
	var err error
	if syntax.IsSetOperation(stmt) {
		err = errors.Join(s.statement(stmt.GetLarg(), ctes), s.statement(stmt.GetRarg(), ctes))
		stmt = &pg.SelectStmt{LimitCount: stmt.GetLimitCount(), LimitOffset: stmt.GetLimitOffset()}
	}
	syntax.Walk(stmt, func(node *pg.Node) bool {
		switch table := node.GetRangeVar(); {
		case err != nil:
		case node.GetSelectStmt() != nil:
			err = s.statement(node.GetSelectStmt(), ctes)
		case table == nil:
			return true
		case ctes.Find(table) != nil:
			ctes.Find(table).Kept = true
		case s.Table(table.GetSchemaname(), table.GetRelname()) != nil:
			err = fmt.Errorf("the engine cannot scan %q in this way", table.GetRelname())
		}
		return false
	})
	return err
}

// leave records the first piece of heavy work that stays in Postgres.
func (s *splitter) leave(work string, reason error) {
	if s.Remainder == "" {
		s.Remainder = fmt.Sprintf("%s is left to Postgres, because %v", work, reason)
	}
}
