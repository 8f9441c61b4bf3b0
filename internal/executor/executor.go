package executor

import (
	"context"
	"errors"
	"regexp"
	"strings"

	"github.com/rs/zerolog"

	"github.com/hybridproxy/hybridproxy/internal/engine"
	"github.com/hybridproxy/hybridproxy/internal/lake"
	"github.com/hybridproxy/hybridproxy/internal/pgerr"
	"github.com/hybridproxy/hybridproxy/planner"
	"github.com/hybridproxy/hybridproxy/saga"
	"github.com/hybridproxy/hybridproxy/wire"
)

// An Executor is the proxy's wire.Handler.
type Executor struct {
	Sagas  *saga.Coordinator
	Lake   *lake.Lake
	Engine engine.Engine
	Log    zerolog.Logger

	shared sharedPlans
}

// Expect prepares the database early for a client that names the access method as it connects, since Postgres checks
// that setting before the session opens.
func (e *Executor) Expect(ctx context.Context, startup map[string]string) {
	if strings.Contains(startup["options"]+startup["default_table_access_method"], "hybrid") {
		_ = e.Sagas.Prepare(ctx, startup["database"]) // Only an authenticated client may learn why this failed.
	}
}

var optionSetting = regexp.MustCompile(`(?i)(hybrid\.\w+)=(\S*)`)

// Open links the session's backend to the proxy.
func (e *Executor) Open(ctx context.Context, conn *wire.Session) (wire.Interceptor, error) {
	if conn.Replicates() {
		return replicationSession{conn}, nil
	}
	startup := conn.Startup()
	for _, match := range optionSetting.FindAllStringSubmatch(startup["options"], -1) {
		startup[match[1]] = match[2]
	}
	elsewhere := false
	for name, value := range startup {
		elsewhere = elsewhere || planner.LeadsElsewhere(name)
		if err := planner.CheckSetting(name, value); err != nil {
			return nil, err
		}
	}
	link, err := e.Sagas.Attach(ctx, startup["database"], conn.PID(), func(err error) {
		e.Log.Warn().Err(err).Msg("closing a session")
		cause, chosen := errors.AsType[*pgerr.Error](err)
		if !chosen {
			cause = pgerr.New(pgerr.ConnectionFailure, "hybridproxy lost touch with this session's backend")
		}
		conn.End(cause)
	})
	if link == nil {
		return nil, err
	}
	return &session{Executor: e, conn: conn, link: link, database: startup["database"], mayBeElsewhere: elsewhere || link.MayStartElsewhere()}, nil
}
