package executor

import (
	"context"
	"strings"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/planner"
	"github.com/hybridproxy/hybridproxy/saga"
	"github.com/hybridproxy/hybridproxy/wire"
)

// A session is one client's wire.Interceptor. Its fields belong to the goroutine that reads the client.
type session struct {
	*Executor
	conn     *wire.Session
	link     *saga.Link
	database string

	known knowledge
	// These say what the open transaction may have done, which its end may undo.
	unsettled, defined, setCommitMode bool

	// mayBeElsewhere says that hybrid.as_of or hybrid.branch may be set, so that every statement needs a plan.
	mayBeElsewhere   bool
	defaultIsolation string
	gated            bool
	lastScanID       int64
	// sketch is of the query string that Wants last saw, and needsColdRows says that it must not run with no plan.
	sketch        planner.Sketch
	needsColdRows bool
	// parsed holds the statements that Split last found, by their text.
	parsed map[string]planner.Statement
}

// Wants skims every query string, and so also notices those that make the session's knowledge stale.
func (s *session) Wants(sql string) bool {
	directory := s.link.Directory()
	sketch, coldTables := s.skim(sql, directory), len(directory.ColdTables) > 0
	s.sketch, s.needsColdRows = sketch, sketch.NeedsColdRows(coldTables)
	s.heedDDL()
	if (s.unsettled || s.known.fleeting) && s.conn.Idle() {
		s.unsettled, s.defined, s.setCommitMode, s.known = false, false, false, knowledge{}
	}
	s.observe(sketch)
	if sketch.Ends() && strings.Contains(strings.ToLower(sql), "prepared") {
		s.link.ExpectDDL()
	}
	if s.mayBeElsewhere && sketch.TouchesRows() {
		s.needsColdRows = true
		return true
	}
	if s.defined {
		sketch.Reach = max(sketch.Reach, catalog.Resident)
		if coldTables {
			sketch.Reach = catalog.Cold
		}
	}
	if sketch.Obstacle() != nil {
		return s.needsColdRows
	}
	mayGate := sketch.RaisesIsolation() || (sketch.Begins() && s.defaultIsolation != "read committed")
	return sketch.NeedsPlan(coldTables) || ((mayGate || sketch.Prepares()) && len(directory.Names) > 0) || (s.setCommitMode && sketch.Ends())
}

func (s *session) skim(sql string, directory *catalog.Directory) planner.Sketch {
	if s.conn.Parameter("standard_conforming_strings") == "off" {
		return planner.SkimNonstandard(sql, directory)
	}
	return planner.Skim(sql, directory)
}

// heedDDL notices what no query string shows, such as a function's DDL.
func (s *session) heedDDL() {
	if s.link.RanDDL() {
		s.unsettled, s.defined, s.known = true, true, knowledge{}
	}
}

func (s *session) observe(sketch planner.Sketch) {
	if sketch.Unsettles() || (sketch.Ends() && s.known.fleeting) || sketch.RaisesIsolation() {
		s.known = knowledge{}
	}
	if sketch.ChangesDefaults() {
		s.defaultIsolation = ""
	}
	s.mayBeElsewhere = s.mayBeElsewhere || sketch.MayLeave
	s.unsettled = s.unsettled || sketch.Unsettles()
	s.defined = s.defined || sketch.Defines()
	s.setCommitMode = s.setCommitMode || sketch.SetsCommitMode()
}

// Split parses a query string, unless it is plainly one statement.
func (s *session) Split(sql string) []wire.Piece {
	if _, planned := s.known.plans[sql]; planned || s.sketch.IsOneQuery() || s.sketch.Obstacle() != nil {
		return []wire.Piece{{End: len(sql)}}
	}
	statements, err := planner.Parse(sql)
	if err != nil && s.needsColdRows {
		return []wire.Piece{{End: len(sql)}}
	} else if err != nil {
		return nil
	}
	s.parsed = make(map[string]planner.Statement, len(statements))
	pieces := make([]wire.Piece, len(statements))
	for i, statement := range statements {
		pieces[i] = wire.Piece{Start: statement.Start, End: statement.End}
		if len(statements) == 1 {
			pieces[i] = wire.Piece{End: len(sql)}
		}
		s.parsed[sql[pieces[i].Start:pieces[i].End]] = statement
		switch {
		case statement.Begins():
			pieces[i].Control = wire.Begins
		case statement.Ends():
			pieces[i].Control = wire.Ends
		case statement.NeedsBlock():
			pieces[i].Control = wire.NeedsBlock
		}
	}
	return pieces
}

// Consume takes the backend's messages to the proxy.
func (s *session) Consume(notice *pgproto3.NoticeResponse) bool {
	return s.link.Consume(notice.Message, notice.Detail)
}

// Failed stops the failed statement's work, and keeps our own functions out of its error.
func (s *session) Failed(failure *pgproto3.ErrorResponse) {
	s.link.Interrupt()
	// The context runs from the inside out, so what follows our last line is the client's own, such as a COPY's line number.
	if ours := max(strings.LastIndex(failure.Where, "hybrid_store."), strings.LastIndex(failure.Where, "hybrid_session.")); ours >= 0 {
		_, failure.Where, _ = strings.Cut(failure.Where[ours:], "\n")
		failure.InternalQuery, failure.InternalPosition = "", 0
	}
}

func (s *session) Owes() bool { return s.link.Owes() }

// Settle holds back the acknowledgement of a commit that is to reach the lake.
func (s *session) Settle(ctx context.Context) *pgproto3.NoticeResponse {
	if s.link.Settle(ctx) {
		return nil
	}
	return &pgproto3.NoticeResponse{
		Severity: "WARNING", SeverityUnlocalized: "WARNING", Code: "01000",
		Message: "canceling the wait for the lake due to user request",
		Detail:  "The transaction has committed in Postgres, and will reach the lake later.",
	}
}

func (s *session) Close() { s.link.Close() }
