package split

import (
	"errors"
	"slices"
	"strconv"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/hybridproxy/hybridproxy/internal/syntax"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/allow"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/bind"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/tree"
)

// rowsName is the name of the one relation in the FROM clause of a statement that the engine ran whole.
const rowsName = "hybrid_rows"

// A whole is the plan for a SELECT whose FROM, WHERE and GROUP BY run on the engine. The engine gives columns, keys,
// aggregates and windows. Postgres computes the outputs from them, which costs little and cannot be wrong.
type whole struct {
	*splitter
	block *bind.Block
	ctes  *bind.CTE
	// finish is the statement that Postgres runs, less its FROM clause.
	finish *pg.SelectStmt
	// fields holds the values that finish reads.
	fields []bind.Field
	// entire says that the engine computes each output in full, as it must for DISTINCT.
	entire bool
	// left names heavy work that finish still does, and reason is the first thing that the engine could not do.
	left   string
	reason error

	scan       Scan
	selectList string
}

// planWhole changes nothing, so its error only means that another way must be found.
func (s *splitter) planWhole(stmt *pg.SelectStmt, ctes *bind.CTE) (*whole, error) {
	block, err := s.Block(stmt, ctes)
	if err != nil {
		return nil, err
	}
	w := &whole{splitter: s, block: block, ctes: ctes, reason: block.HavingReason}
	if stmt.GetDistinctClause() != nil {
		distinct := *w
		distinct.entire = !bind.IsDistinctOn(stmt)
		if w.reason = distinct.plan(stmt, bind.Distinct); w.reason == nil {
			return &distinct, nil
		}
		w.left = "DISTINCT"
	}
	return w, w.plan(stmt, 0)
}

func (w *whole) plan(stmt *pg.SelectStmt, clauses bind.Clauses) error {
	if err := w.rewriteOutputs(stmt); err != nil {
		return err
	}
	// Rows can be cut or sorted early only if Postgres will make exactly one row of each.
	impure := func(node *pg.Node) bool { return !w.IsPure(node) }
	oneForOne := w.block.Having == nil && !syntax.AnyAtLevel(impure, slices.Concat(w.finish.GetTargetList(), w.finish.GetSortClause())...)
	if clauses&bind.Distinct != 0 && !oneForOne {
		return errors.Join(w.reason, allow.Refuse("DISTINCT before the outputs are computed"))
	}
	result, err := (*bind.Result)(nil), error(nil)
	if oneForOne && w.left == "" {
		result, err = w.block.Arrange(w.fields, clauses|bind.Sorted)
	}
	if result == nil || err != nil {
		if result, err = w.sortInPostgres(stmt, clauses); err != nil {
			return err
		}
	}
	f := feed{splitter: w.splitter, query: result.Select}
	w.selectList = f.selectList(result.Fields, "fields")
	w.scan, err = f.print()
	return err
}

func (w *whole) rewriteOutputs(stmt *pg.SelectStmt) error {
	w.finish = &pg.SelectStmt{Op: pg.SetOperation_SETOP_NONE, LimitOption: pg.LimitOption_LIMIT_OPTION_DEFAULT}
	for _, target := range w.block.Targets {
		value, err := w.rewrite(target.Node)
		if err != nil {
			return err
		}
		w.finish.TargetList = append(w.finish.TargetList, pg.MakeResTargetNodeWithNameAndVal(target.Name, value, -1))
	}
	having, err := w.rewriteAll(w.block.Having)
	if w.finish.WhereClause = syntax.And(having); err != nil {
		return err
	}
	if syntax.AnyAtLevel(bind.IsWindowCall, w.finish.GetTargetList()...) {
		w.finish.WindowClause, err = w.rewriteAll(stmt.GetWindowClause())
	}
	return err
}

func (w *whole) sortInPostgres(stmt *pg.SelectStmt, clauses bind.Clauses) (*bind.Result, error) {
	var err error
	if w.finish.SortClause, err = w.rewriteTerms(stmt.GetSortClause()); err != nil {
		return nil, err
	}
	if clauses&bind.Distinct == 0 {
		if w.finish.DistinctClause, err = w.rewriteTerms(stmt.GetDistinctClause()); err != nil {
			return nil, err
		}
	}
	if w.finish.WindowClause == nil && syntax.AnyAtLevel(bind.IsWindowCall, slices.Concat(w.finish.GetSortClause(), w.finish.GetDistinctClause())...) {
		if w.finish.WindowClause, err = w.rewriteAll(stmt.GetWindowClause()); err != nil {
			return nil, err
		}
	}
	if w.block.Order != nil {
		return nil, allow.Refuse("the rest of the query while it keeps the order of its subquery")
	}
	w.finish.LimitCount, w.finish.LimitOffset, w.finish.LimitOption = stmt.GetLimitCount(), stmt.GetLimitOffset(), stmt.GetLimitOption()
	return w.block.Arrange(w.fields, clauses)
}

// rewriteTerms is for ORDER BY and DISTINCT ON, where a term may name or number an output.
func (w *whole) rewriteTerms(terms []*pg.Node) ([]*pg.Node, error) {
	var rewritten []*pg.Node
	for _, term := range terms {
		term = proto.CloneOf(term)
		value := term
		if by := term.GetSortBy(); by != nil {
			value = by.GetNode()
		}
		if value.GetNode() != nil && bind.Output(value, w.block.Targets) < 0 {
			if err := w.replace(value); err != nil {
				return nil, err
			}
		}
		rewritten = append(rewritten, term)
	}
	return rewritten, nil
}

func (w *whole) rewriteAll(nodes []*pg.Node) ([]*pg.Node, error) {
	var rewritten []*pg.Node
	for _, node := range nodes {
		node, err := w.rewrite(node)
		if err != nil {
			return nil, err
		}
		rewritten = append(rewritten, node)
	}
	return rewritten, nil
}

// rewrite returns a copy of an expression that reads from the scan.
func (w *whole) rewrite(node *pg.Node) (*pg.Node, error) {
	if node.GetColumnRef() != nil {
		// The block knows the columns of * by their nodes, not by their names.
		return w.take(node)
	}
	node = proto.CloneOf(node)
	return node, w.replace(node)
}

func (w *whole) replace(root *pg.Node) error {
	var failure error
	syntax.Inspect(func(node *pg.Node) bool {
		if failure != nil || w.IsConstant(node) {
			return false
		}
		replacement, err := w.replacement(node)
		if failure = err; replacement != nil {
			node.Node = replacement.GetNode()
		}
		return replacement == nil && err == nil && node.GetSelectStmt() == nil
	}, root)
	return failure
}

// replacement returns what stands for a node in Postgres, or nil if Postgres evaluates it from its children.
func (w *whole) replacement(node *pg.Node) (*pg.Node, error) {
	if w.entire || node.GetColumnRef() != nil {
		return w.take(node)
	}
	if key, ok := w.block.GroupKey(node); ok {
		return w.read(key), nil
	}
	if node.GetSubLink() == nil && !w.IsAggregate(node) && !bind.IsWindowCall(node) {
		return nil, nil
	}
	if finished := w.byRecipe(node.GetFuncCall()); finished != nil {
		return finished, nil
	}
	taken, err := w.take(node)
	switch link := node.GetSubLink(); {
	case err == nil || w.IsAggregate(node):
		return taken, err
	case link == nil:
		w.keep("a window function", err)
	case !w.isClosed(link.GetSubselect().GetSelectStmt(), w.ctes, w.block.Scope):
		return nil, err
	case link.GetTestexpr() != nil:
		w.keep("a join with a subquery", err)
	}
	return nil, nil
}

func (w *whole) keep(work string, reason error) {
	if w.left == "" {
		w.left, w.reason = work, reason
	}
}

func (w *whole) take(node *pg.Node) (*pg.Node, error) {
	value, err := w.block.Expr(node)
	if err != nil {
		return nil, err
	}
	return w.read(value), nil
}

func (w *whole) read(value *tree.Expr) *pg.Node { return columnRef(rowsName, w.name(value)) }

func (w *whole) name(value *tree.Expr) string {
	i := slices.IndexFunc(w.fields, func(f bind.Field) bool { return f.Value.Equal(value) })
	if i < 0 {
		i = len(w.fields)
		w.fields = append(w.fields, bind.Field{Name: "hybrid_" + strconv.Itoa(i+1), Value: value})
	}
	return w.fields[i].Name
}

// byRecipe has the engine count and sum, and Postgres divide. It returns nil if the call is not one for that.
func (w *whole) byRecipe(call *pg.FuncCall) *pg.Node {
	recipe, parts, ok := w.block.RecipeParts(call)
	if !ok {
		return nil
	}
	finished, _ := syntax.ParseExpr(tree.Fill(recipe, func(i int) string { return rowsName + "." + w.name(parts[i]) }))
	return finished
}

// apply makes stmt what Postgres runs.
func (w *whole) apply(stmt *pg.SelectStmt) error {
	from, err := parseItem("(SELECT " + w.selectList + " FROM " + w.add(w.scan) + ") " + rowsName)
	if err != nil {
		return err
	}
	if w.left != "" {
		w.leave(w.left, w.reason)
	}
	w.finish.FromClause = []*pg.Node{from}
	proto.Reset(stmt)
	proto.Merge(stmt, w.finish)
	return nil
}

// isClosed reports whether a subquery is sure not to refer to the columns of a scope.
func (s *splitter) isClosed(stmt *pg.SelectStmt, ctes *bind.CTE, scope *bind.Scope) bool {
	if !mentionsAny(syntax.SelectNode(stmt), scope) {
		return true
	}
	// What the engine binds without the scope is closed. That leaves the subqueries that Postgres would keep.
	ctes = s.With(stmt, ctes)
	w, err := s.planWhole(stmt, ctes)
	return err == nil && !syntax.AnyAtLevel(func(node *pg.Node) bool {
		inner := node.GetSubLink().GetSubselect().GetSelectStmt()
		return inner != nil && !s.isClosed(inner, ctes, scope)
	}, slices.Concat(w.finish.GetTargetList(), w.finish.GetSortClause(), syntax.Conjuncts(w.finish.GetWhereClause()))...)
}
