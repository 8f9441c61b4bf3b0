package planner

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/pgerr"
	"github.com/hybridproxy/hybridproxy/internal/syntax"
	"github.com/hybridproxy/hybridproxy/rewrite"
)

// Rough prices in milliseconds, which only have to tell a small job from a large one.
const (
	costUnitMs    = 0.004 // one unit of a Postgres plan's cost
	scannedByteMs = 1.0 / 200_000
	fetchedRowMs  = 0.015
	stubBytes     = 50
)

var engineStartMs = map[rewrite.Dialect]float64{rewrite.DuckDB: 20, rewrite.Trino: 400}

// errUnfinished says that the plan now has Needs.
var errUnfinished = errors.New("the plan needs more facts")

// route chooses between Postgres and the engine.
func (p *planning) route(q query, tables []*catalog.Relation) error {
	if err := CheckSetting("hybrid.route", p.Session.Route); err != nil {
		return err
	}
	required := strings.EqualFold(p.Session.Route, "lake")
	if !required && p.fromTotals(q) {
		return nil
	}
	inlined := proto.CloneOf(q.node)
	if !q.frozen {
		rewrite.InlineViews(inlined, p.Facts.Facts, p.considered)
	}
	rewritten := proto.CloneOf(inlined)
	cold := p.reachCold(rewritten, q.frozen)

	var err error
	switch selection := selectionIn(inlined); {
	case selection == nil || q.frozen || len(p.hybridTables(selection)) == 0:
		err, required = errors.New("only a SELECT's scans run on the engine"), false
	case required:
		p.plan.Why = "hybrid.route is 'lake'"
	case p.inPast():
		p.plan.Why = "only the lake has the past"
	default:
		err = p.weigh(rewritten, cold, tables)
	}
	if err == nil {
		err = p.onEngine(q, inlined, required)
	}
	switch {
	case err == nil || errors.Is(err, errUnfinished):
		return nil
	case required:
		return pgerr.Unsupported("this query cannot run on the lake: %v", err).WithHint("SET hybrid.route = 'auto' lets Postgres run it.")
	}
	p.plan.Why = err.Error()
	return p.onPostgres(q, rewritten, cold)
}

// fromTotals finishes the plan of a query whose sum a balance holds, and reports whether it is one.
func (p *planning) fromTotals(q query) bool {
	// Under SERIALIZABLE it is the rows that Postgres must see being read.
	if q.frozen || p.elsewhere() || p.Session.Isolation == "serializable" {
		return false
	}
	rewritten, balance := rewrite.SumFromTotal(q.node, p.Facts.Facts, p.Parameters)
	if rewritten == nil || len(p.reachCold(rewritten, false).Loads) > 0 {
		return false
	}
	original := q.node.GetNode()
	if q.node.Node = rewritten.GetNode(); p.print(true) != nil {
		q.node.Node, p.plan.SQL = original, ""
		return false
	}
	p.plan.Why, p.plan.Totalled = fmt.Sprintf("the total of balance %q is the sum", balance), true
	return true
}

// selectionIn returns the SELECT that a query is, or that an INSERT takes its rows from.
func selectionIn(node *pg.Node) *pg.Node {
	if insert := node.GetInsertStmt(); insert != nil && insert.GetWithClause() == nil && len(insert.GetSelectStmt().GetSelectStmt().GetValuesLists()) == 0 {
		node = insert.GetSelectStmt()
	}
	writes := slices.ContainsFunc(node.GetSelectStmt().GetWithClause().GetCtes(), func(cte *pg.Node) bool {
		return cte.GetCommonTableExpr().GetCtequery().GetSelectStmt() == nil
	})
	if node.GetSelectStmt() == nil || writes {
		return nil
	}
	return node
}

// weigh returns the reason to stay on Postgres, or nil if the engine is expected to be faster.
func (p *planning) weigh(rewritten *pg.Node, cold rewrite.ColdResult, tables []*catalog.Relation) error {
	budgetMs, wholeMs := engineStartMs[p.Dialect], 0.0
	for _, table := range tables {
		if wholeMs += float64(table.Bytes) * scannedByteMs; table.Stubs != nil {
			wholeMs += float64(table.Stubs.Bytes) / stubBytes * fetchedRowMs
		}
	}
	if wholeMs < budgetMs {
		return errors.New("the tables are small")
	}
	if !slices.ContainsFunc(cold.Accesses, func(access rewrite.ColdAccess) bool { return !access.Point }) {
		return errors.New("a key or a LIMIT bounds the rows")
	}
	if p.Session.NoViews {
		p.plan.Why = "the tables are not small"
		return nil
	}
	// The first estimate is of Postgres's own work, and each other of rows that it would fetch.
	queries := []*pg.SelectStmt{selectionIn(rewritten).GetSelectStmt()}
	for _, access := range cold.Accesses {
		if access.Fetched != nil {
			queries = append(queries, access.Fetched)
		}
	}
	var (
		expectedMs float64
		missing    []string
	)
	for i, query := range queries {
		sql, err := syntax.Print(query)
		if err != nil || query.GetIntoClause() != nil {
			return errors.New("its cost cannot be estimated")
		}
		switch estimate, known := p.Estimates[sql]; {
		case !known:
			missing = append(missing, sql)
		case i == 0:
			expectedMs += estimate.Cost * costUnitMs
		default:
			expectedMs += estimate.Rows * fetchedRowMs
		}
	}
	if missing != nil {
		p.plan.Needs = &Needs{Estimates: missing}
		return errUnfinished
	}
	p.plan.Why = fmt.Sprintf("Postgres would take about %.0f ms, and %s takes about %.0f ms to start", expectedMs, p.Dialect, budgetMs)
	if expectedMs < budgetMs && len(cold.Loads) == 0 {
		return errors.New(p.plan.Why)
	}
	return nil
}
