package bind

import (
	"slices"
	"strconv"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/hybridproxy/hybridproxy/internal/syntax"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/allow"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/tree"
)

// windows holds a query's WINDOW clause.
type windows struct{ named []*pg.Node }

// IsWindowCall reports whether a node calls a window function.
func IsWindowCall(node *pg.Node) bool { return node.GetFuncCall().GetOver() != nil }

func hasWindow(stmt *pg.SelectStmt) bool {
	return syntax.AnyAtLevel(IsWindowCall, slices.Concat(stmt.GetTargetList(), stmt.GetSortClause())...)
}

func (s *Scope) withoutWindows() *Scope {
	inner := *s
	inner.windows = nil
	return &inner
}

// resolve fills in what a window takes from a named one.
func (w *windows) resolve(window *pg.WindowDef) *pg.WindowDef {
	find := func(name string) *pg.WindowDef {
		return w.named[slices.IndexFunc(w.named, func(n *pg.Node) bool { return n.GetWindowDef().GetName() == name })].GetWindowDef()
	}
	if window.GetName() != "" {
		window = find(window.GetName())
	}
	if window.GetRefname() == "" {
		return window
	}
	base, merged := w.resolve(find(window.GetRefname())), proto.CloneOf(window)
	merged.PartitionClause = base.GetPartitionClause()
	if window.GetOrderClause() == nil {
		merged.OrderClause = base.GetOrderClause()
	}
	return merged
}

// A framing says what a function makes of its window.
type framing int

const (
	// peered functions give equal rows equal answers, and ignore the frame.
	peered framing = iota
	// positional functions tell equal rows apart, and ignore the frame.
	positional
	framed
)

func (s *Scope) overWindow(window *pg.WindowDef, use framing) (allow.Fold, error) {
	if s.windows == nil {
		return nil, allow.Refuse("a window function there")
	}
	window, rows := s.windows.resolve(window), s.withoutWindows()
	partition, err := each(window.GetPartitionClause(), rows.groupable)
	if err != nil {
		return nil, err
	}
	order, err := each(window.GetOrderClause(), func(node *pg.Node) (tree.SortKey, error) {
		return rows.sortKey(node.GetSortBy(), node.GetSortBy().GetNode())
	})
	if err != nil {
		return nil, err
	}
	frame := ""
	if use == framed {
		if frame, err = s.frame(window); err != nil {
			return nil, err
		}
	}
	if use == positional || window.GetFrameOptions()&frameRows != 0 {
		s.binder.choices++
		if s.group == nil && len(order) == 0 {
			order = s.Order
		}
	}
	return over(partition, order, frame), nil
}

func (s *Scope) groupable(node *pg.Node) (*tree.Expr, error) {
	e, err := s.Expr(node)
	if err != nil {
		return nil, err
	}
	return e, allow.CheckGroupable(s.binder, e)
}

func over(partition []*tree.Expr, order []tree.SortKey, frame string) allow.Fold {
	var (
		sql  string
		args []*tree.Expr
	)
	term := func(i int, clause string, e *tree.Expr) {
		if args = append(args, e); i > 0 {
			clause = ","
		}
		sql += clause + " $" + strconv.Itoa(len(args)+1)
	}
	for i, key := range partition {
		term(i, " PARTITION BY", key)
	}
	for i, key := range order {
		term(i, " ORDER BY", key.Value)
		sql += key.Direction()
	}
	if sql += frame; sql != "" {
		sql = sql[1:]
	}
	return func(call *tree.Expr) *tree.Expr {
		return tree.Apply(call.Type, tree.Both("$1 OVER ("+sql+")"), append([]*tree.Expr{call}, args...)...).With(tree.Variable)
	}
}

// The bits of WindowDef.FrameOptions.
const (
	frameWritten = 1 << iota
	_
	frameRows
	frameGroups
	_
	startUnbounded
	_
	_
	endUnbounded
	startCurrent
	endCurrent
	startPreceding
	endPreceding
	startFollowing
	endFollowing
	firstExclusion
)

func (s *Scope) frame(window *pg.WindowDef) (string, error) {
	options := window.GetFrameOptions()
	if options&frameWritten == 0 {
		return "", nil
	}
	refusal := allow.Refuse("a frame other than ROWS with constant offsets, or RANGE with none")
	bound := func(offset *pg.Node, preceding, current, unbounded int32, edge string) string {
		switch {
		case options&unbounded != 0:
			return "UNBOUNDED " + edge
		case options&current != 0:
			return "CURRENT ROW"
		case options&frameRows == 0: // The offset need be no number.
			return ""
		}
		switch rows, ok := s.count(offset); {
		case !ok || rows == "" || len(rows) > 9:
			return ""
		case options&preceding != 0:
			return rows + " PRECEDING"
		default:
			return rows + " FOLLOWING"
		}
	}
	start := bound(window.GetStartOffset(), startPreceding, startCurrent, startUnbounded, "PRECEDING")
	end := bound(window.GetEndOffset(), endPreceding, endCurrent, endUnbounded, "FOLLOWING")
	switch {
	case start == "" || end == "" || options&frameGroups != 0 || options >= firstExclusion:
		return "", refusal
	case options&frameRows != 0:
		return " ROWS BETWEEN " + start + " AND " + end, nil
	}
	return " RANGE BETWEEN " + start + " AND " + end, nil
}

var rankings = map[string]struct {
	result uint32
	use    framing
}{
	"row_number":   {tree.Int8, positional},
	"rank":         {tree.Int8, peered},
	"dense_rank":   {tree.Int8, peered},
	"percent_rank": {tree.Float8, peered},
	"cume_dist":    {tree.Float8, peered},
}

func (s *Scope) windowFunction(name string, call *pg.FuncCall) (*tree.Expr, error) {
	if ranking, ok := rankings[name]; ok {
		fold, err := s.overWindow(call.GetOver(), ranking.use)
		if err != nil {
			return nil, err
		}
		return fold(tree.Apply(tree.Of(ranking.result), tree.Both(name+"()"))), nil
	}
	args, err := s.withoutWindows().exprs(call.GetArgs()...)
	if err != nil {
		return nil, err
	}
	atLeast := func(i, least int) bool {
		if i >= len(args) {
			return true
		}
		if args[i].Constant == nil || !args[i].Type.IsInteger() {
			return false
		}
		n, err := strconv.Atoi(args[i].Constant.Text)
		return err == nil && n >= least
	}
	ordered := s.windows != nil && s.windows.resolve(call.GetOver()).GetOrderClause() != nil
	switch {
	case name == "ntile" && ordered && atLeast(0, 1):
		fold, err := s.overWindow(call.GetOver(), positional)
		if err != nil {
			return nil, err
		}
		return tree.Cast(fold(tree.Apply(tree.Of(tree.Int8), tree.Both("ntile($1)"), args...)), tree.Of(tree.Int4)), nil
	case (name == "lag" || name == "lead") && ordered && atLeast(1, 0):
		return s.neighbour(name, call.GetOver(), positional, args)
	case (name == "first_value" || name == "last_value" || name == "nth_value") && ordered && atLeast(1, 1):
		s.binder.choices++
		return s.neighbour(name, call.GetOver(), framed, args)
	}
	return nil, allow.Refuse("the window function %s in this form", name)
}

// neighbour binds a function that gives its first argument's value in another row, or else its third.
func (s *Scope) neighbour(name string, window *pg.WindowDef, use framing, args []*tree.Expr) (*tree.Expr, error) {
	fold, err := s.overWindow(window, use)
	if err != nil {
		return nil, err
	}
	offset := args[1:min(len(args), 2)]
	values, err := allow.Unify(s.binder, slices.Concat(args[:1], args[1+len(offset):]))
	if err != nil {
		return nil, err
	}
	choose := func(values []*tree.Expr) *tree.Expr {
		if len(values) > 1 && values[0].Type.IsText() {
			// DuckDB would cast the default to a literal's type, and Trino to its length.
			values = []*tree.Expr{tree.Cast(values[0], values[0].Type), values[1]}
		}
		return fold(tree.Join(values[0].Type, name+"(", ", ", slices.Concat(values[:1], offset, values[1:])...))
	}
	return choose(values).Showing(allow.ShownOfChoice(values, choose)), nil
}
