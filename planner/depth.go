package planner

// A depthGauge works out, from tokens alone, an upper bound on the depth of a syntax tree. Each token may add a level
// until a comma, AND or OR starts a sibling. Set operations and joins nest however many of those stand between them.
type depthGauge struct {
	level
	enclosing []level
	deepest   int
}

// A level is what lies between two brackets, or between CASE and END.
type level struct {
	isCase bool
	// stacked counts the set operations and joins, and betweens the BETWEENs that still lack their AND.
	stacked, betweens int
	// run counts the tokens of the current sibling, and inner is the depth of the deepest level inside it.
	run, inner int
	// earlier is the depth of the deepest sibling before it.
	earlier int
}

func (l *level) nextSibling() { l.earlier, l.run, l.inner = max(l.earlier, l.run+l.inner), 0, 0 }

// add takes a keyword or a mark, or "" for any other token.
func (g *depthGauge) add(text string) {
	switch {
	case text == "(" || text == "[" || text == "case":
		g.enclosing, g.level = append(g.enclosing, g.level), level{isCase: text == "case"}
	case text == ")" || text == "]":
		for g.isCase { // That CASE was a column's label.
			g.leave()
		}
		g.leave()
	case text == "end" && g.isCase:
		g.leave()
	case text == ";" && len(g.enclosing) == 0:
		g.finish()
	case text == "and" && g.betweens > 0:
		g.betweens--
	case text == "," || text == "and" || text == "or" || text == "when":
		g.nextSibling()
	case text == "union" || text == "intersect" || text == "except" || text == "join":
		g.nextSibling()
		g.stacked++
	case text == "between":
		g.run, g.betweens = g.run+1, g.betweens+1
	default:
		g.run++
	}
}

func (g *depthGauge) leave() {
	last := len(g.enclosing) - 1
	if last < 0 {
		return
	}
	left := g.level
	left.nextSibling()
	g.level, g.enclosing = g.enclosing[last], g.enclosing[:last]
	if left.isCase { // If CASE and END were labels, what was stacked between them belongs here.
		g.stacked, left.stacked = g.stacked+left.stacked, 0
	}
	g.run, g.inner = g.run+1, max(g.inner, left.stacked+left.earlier)
}

// finish ends a statement, and returns the depth of the deepest so far.
func (g *depthGauge) finish() int {
	for len(g.enclosing) > 0 {
		g.leave()
	}
	g.nextSibling()
	g.deepest, g.level = max(g.deepest, g.stacked+g.earlier), level{}
	return g.deepest
}
