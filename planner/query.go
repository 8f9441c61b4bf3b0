package planner

import (
	"cmp"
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

// A query is the SELECT or the DML that a statement runs.
type query struct {
	// node is part of the statement unless frozen, which says that Postgres runs a text that it keeps.
	node   *pg.Node
	frozen bool
	// stored says that its rows become a table's.
	stored bool
	// idle says that it is only explained.
	idle bool
	// altered says that the statement already differs from the client's text.
	altered bool
}

// work plans a statement that may touch tables.
func (p *planning) work() error {
	if err := p.takeOptions(); err != nil {
		return err
	}
	q := query{node: p.root}
	if explain := p.root.GetExplainStmt(); explain != nil {
		q.node = explain.GetQuery()
		p.plan.Explain, q.idle = explainOptions(explain)
	}
	if spellOutInto(q.node); !p.unwrap(&q) {
		return nil
	} else if q.node == nil {
		if planned, err := p.commandElsewhere(); planned {
			return err
		}
		return p.definition()
	}
	if p.survey(q.node) {
		return nil
	}
	if p.elsewhere() {
		if err := p.steer(&q); err != nil || p.survey(q.node) {
			return err
		}
	}
	tables := p.hybridTables(q.node)
	if len(tables) == 0 {
		p.plan.Explain = ""
		p.screenCatalogs()
		return p.print(p.plan.Options != nil)
	}
	p.plan.RunsQuery = true
	for _, table := range tables {
		p.admit(table)
	}
	if err := cmp.Or(p.refuseInlining(q.node), p.refuseHiddenSubqueries(q.node)); err != nil {
		return err
	}
	err := p.route(q, tables)
	p.plan.Reparse = len(p.plan.Loads) > 0 && readsTimes(q.node)
	return err
}

func explainOptions(stmt *pg.ExplainStmt) (format string, idle bool) {
	format, idle = "text", true
	for _, node := range stmt.GetOptions() {
		switch option, value := node.GetDefElem().GetDefname(), strings.ToLower(argumentText(node.GetDefElem().GetArg())); option {
		case "format":
			format = value
		case "analyze":
			idle = slices.Contains([]string{"false", "off", "0"}, value)
		}
	}
	return format, idle
}

// unwrap finds the query inside a statement, or sets q.node to nil. It returns false if it needs a fact first.
func (p *planning) unwrap(q *query) bool {
	switch n := q.node.GetNode().(type) {
	case *pg.Node_SelectStmt, *pg.Node_InsertStmt, *pg.Node_UpdateStmt, *pg.Node_DeleteStmt, *pg.Node_MergeStmt:
		return true
	case *pg.Node_DeclareCursorStmt:
		q.node = n.DeclareCursorStmt.GetQuery()
	case *pg.Node_CreateTableAsStmt:
		q.node, q.stored = n.CreateTableAsStmt.GetQuery(), true
		q.frozen = n.CreateTableAsStmt.GetObjtype() == pg.ObjectType_OBJECT_MATVIEW
		q.idle = q.idle || n.CreateTableAsStmt.GetInto().GetSkipData()
	case *pg.Node_CopyStmt:
		if n.CopyStmt.GetRelation() != nil && !n.CopyStmt.GetIsFrom() {
			if p.survey(q.node) {
				return false
			}
			q.altered = p.copyByQuery(n.CopyStmt)
		}
		q.node = n.CopyStmt.GetQuery()
	case *pg.Node_RefreshMatViewStmt:
		if p.survey(q.node) {
			return false
		}
		q.node, q.frozen, q.idle = nil, true, n.RefreshMatViewStmt.GetSkipData()
		if view := p.relation(n.RefreshMatViewStmt.GetRelation()); view != nil {
			q.node = parseQuery(view.Definition)
		}
	case *pg.Node_ExecuteStmt:
		if !p.unwrapPrepared(q, n.ExecuteStmt) {
			return false
		}
	default:
		q.node = nil
	}
	return q.node == nil || p.unwrap(q)
}

// unwrapPrepared gives the prepared query with its arguments in place. Where that is sure to mean the same, and only
// reads, it replaces the EXECUTE.
func (p *planning) unwrapPrepared(q *query, stmt *pg.ExecuteStmt) bool {
	p.plan.Reusable = false
	prepared, known := p.Prepared[stmt.GetName()]
	if !known {
		p.plan.Needs = &Needs{Prepared: stmt.GetName()}
		return false
	}
	body := preparedBody(stmt.GetName(), prepared)
	if body == nil || len(prepared.ParameterTypes) != len(stmt.GetParams()) {
		q.node = nil
		return true
	}
	cast := func(i int) *pg.Node {
		node := syntax.FillExpr("$1::"+prepared.ParameterTypes[i], stmt.GetParams()[i])
		node.GetTypeCast().GetTypeName().Typmods = nil // "character" would mean char(1).
		return node
	}
	syntax.Inspect(func(node *pg.Node) bool {
		parameter := node.GetParamRef()
		if parameter != nil {
			node.Node = cast(int(parameter.GetNumber()) - 1).GetNode()
		}
		return parameter == nil
	}, body)
	literals := true
	for i := range stmt.GetParams() {
		literals = literals && assignsLiteral(cast(i).GetTypeCast())
	}
	named := !slices.ContainsFunc(syntax.All[*pg.ResTarget](body), func(target *pg.ResTarget) bool {
		return target.GetName() == "" && target.GetVal().GetTypeCast() != nil
	})
	if literals && named && body.GetSelectStmt() != nil && !q.frozen {
		q.node.Node = body.GetNode()
	} else {
		q.node, q.frozen = body, true
	}
	return true
}

// assignsLiteral reports whether a cast is of a literal, and sure to be one that EXECUTE makes too. That makes only the
// casts that an assignment would.
func assignsLiteral(cast *pg.TypeCast) bool {
	to, arg := cast.GetTypeName(), cast.GetArg()
	name := syntax.Last(to.GetNames())
	if inner := arg.GetTypeCast(); inner != nil {
		from := inner.GetTypeName()
		return inner.GetArg().GetAConst() != nil && syntax.Last(from.GetNames()) == name && len(from.GetArrayBounds()) == len(to.GetArrayBounds())
	}
	switch constant := arg.GetAConst(); {
	case constant.GetBoolval() != nil:
		return name == "bool"
	case constant.GetIval() != nil, constant.GetFval() != nil:
		return slices.Contains([]string{"int2", "int4", "int8", "numeric", "float4", "float8", "text", "varchar"}, name)
	default:
		return constant.GetSval() != nil || constant.GetIsnull()
	}
}

func preparedBody(name string, prepared *Prepared) (body *pg.Node) {
	if prepared == nil {
		return nil
	}
	statements, _ := Parse(prepared.SQL)
	for _, statement := range statements {
		if stmt := statement.node.GetPrepareStmt(); stmt.GetName() == name {
			if body != nil {
				return nil // It was prepared twice, and either may stand.
			}
			body = stmt.GetQuery()
		}
	}
	if body == nil && len(statements) == 1 { // It was prepared by the protocol.
		return statements[0].node
	}
	return body
}

// reachCold rewrites a query in place to run on Postgres.
func (p *planning) reachCold(node *pg.Node, frozen bool) rewrite.ColdResult {
	if p.inPast() {
		return rewrite.ReachPast(node, p.Facts.Facts)
	}
	return rewrite.ReachCold(node, rewrite.ColdInput{Facts: p.Facts.Facts, Parameters: p.Parameters, Frozen: frozen})
}

// onPostgres finishes a plan without scans, given the query as reachCold has left it.
func (p *planning) onPostgres(q query, rewritten *pg.Node, cold rewrite.ColdResult) error {
	changed := cold.Changed && !q.frozen
	if changed {
		original := q.node.GetNode()
		q.node.Node = rewritten.GetNode()
		if err := p.print(true); err != nil {
			// What cannot be written back must run as the client wrote it, on rows that have been loaded.
			q.node.Node, changed = original, false
			if p.inPast() {
				return p.refuseElsewhere("%v", err)
			}
			cold = p.reachCold(proto.CloneOf(q.node), true)
		}
	}
	if !changed {
		if err := p.print(q.altered || p.plan.Options != nil); err != nil {
			return err
		}
	}
	for _, access := range cold.Accesses {
		if access.Fetched != nil && p.plan.Explain != "" {
			stubs, _ := syntax.Print(access.Fetched)
			p.plan.Fetches = append(p.plan.Fetches, fmt.Sprintf("%s: %s", displayName(access.Table), stubs))
		}
	}
	p.plan.Idle = q.idle
	return p.addLoads(cold.Loads...)
}

func displayName(table *catalog.Relation) string { return table.Schema + "." + table.Name }

func (p *planning) addLoads(loads ...rewrite.ColdLoad) error {
	for _, load := range loads {
		sql, err := syntax.Print(load.Query)
		if err != nil {
			return pgerr.Unsupported("cannot work out which evicted rows of %s this statement needs", displayName(load.Table)).
				WithDetail("%v.", err).WithHint("Write its conditions more simply.")
		}
		p.plan.Loads = append(p.plan.Loads, Load{
			TableID: load.Table.Hybrid.ID, Table: displayName(load.Table), SQL: sql, Privileged: load.Privileged,
			Timeless: !strings.Contains(sql, "'") && !strings.Contains(sql, "COALESCE("),
		})
	}
	return nil
}

// print makes the rewritten statement the plan's, if it differs from the client's.
func (p *planning) print(differs bool) (err error) {
	switch {
	case !differs:
	case p.root.GetCreateStmt() != nil:
		p.plan.SQL = p.written.blankOptions()
	case p.root.GetCopyStmt() != nil:
		p.plan.SQL, err = p.written.printCopy(p.root.GetCopyStmt())
	default:
		p.plan.SQL, err = syntax.PrintStatement(p.root)
	}
	if err != nil && p.plan.Options != nil {
		return pgerr.Unsupported("%v", err).WithHint("Set hybrid.* options in an ALTER TABLE of their own.")
	} else if err != nil {
		return pgerr.Unsupported("%v", err).WithHint("Write it more simply.")
	}
	return nil
}
