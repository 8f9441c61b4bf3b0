package executor

import (
	"context"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5/pgproto3"
	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/syntax"
	"github.com/hybridproxy/hybridproxy/planner"
	"github.com/hybridproxy/hybridproxy/wire"
)

// A replicationSession cannot reach the lake. The guard stops its queries on a table with cold rows, but Postgres does not
// plan COPY table TO. So that is preceded by a query on the same table.
type replicationSession struct{ conn *wire.Session }

func (replicationSession) Wants(sql string) bool {
	return strings.Contains(strings.ToLower(sql), "copy")
}

func (r replicationSession) Intercept(_ context.Context, statement *wire.Statement) (wire.Detour, error) {
	skim := planner.Skim
	if r.conn.Parameter("standard_conforming_strings") == "off" {
		skim = planner.SkimNonstandard
	}
	if skim(statement.SQL, &catalog.Directory{}).Obstacle() != nil || statement.Garbled {
		return refuseCopy("hybridproxy cannot read this statement, which may be a COPY"), nil
	}
	parsed, err := pg.Parse(statement.SQL)
	if err != nil { // It is a replication command, such as one for a slot with "copy" in its name.
		return wire.Detour{}, nil
	}
	for _, raw := range parsed.GetStmts() {
		stmt := raw.GetStmt().GetCopyStmt()
		if stmt.GetRelation() == nil || stmt.GetIsFrom() {
			continue
		}
		if len(parsed.GetStmts()) > 1 {
			return refuseCopy("on a replication connection, COPY table TO must be alone in its query string"), nil
		}
		name := syntax.Quote(stmt.GetRelation().GetRelname())
		if schema := stmt.GetRelation().GetSchemaname(); schema != "" {
			name = syntax.Quote(schema) + "." + name
		}
		return wire.Detour{Before: []wire.Call{{SQL: "SELECT FROM ONLY " + name + " LIMIT 0"}}}, nil
	}
	return wire.Detour{}, nil
}

func refuseCopy(message string) wire.Detour {
	return wire.Detour{Before: []wire.Call{{SQL: fmt.Sprintf("DO $$BEGIN RAISE feature_not_supported USING MESSAGE = '%s'; END$$", message)}}}
}

func (replicationSession) Split(string) []wire.Piece                       { return nil }
func (replicationSession) Consume(*pgproto3.NoticeResponse) bool           { return false }
func (replicationSession) Failed(*pgproto3.ErrorResponse)                  {}
func (replicationSession) Owes() bool                                      { return false }
func (replicationSession) Settle(context.Context) *pgproto3.NoticeResponse { return nil }
func (replicationSession) Close()                                          {}
