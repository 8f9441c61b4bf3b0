package executor

import (
	"context"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/planner"
	"github.com/hybridproxy/hybridproxy/wire"
)

const (
	// Sizes, role memberships and settings change without notice, so their standings are read this often.
	recheckInterval = 2 * time.Second
	// knowledgeLifetime bounds the names that a recheck covers, and the life of any change that it cannot see.
	knowledgeLifetime = time.Minute
	maxPlans          = 256
	// A longer statement is planned each time, so that a session's plans stay small.
	maxReusedBytes = 64 << 10
)

// knowledge is what the session has been found to make of names, and the plans that rest on that.
type knowledge struct {
	catalog.Facts
	plans              map[string]knownPlan
	directory          *catalog.Directory
	begunAt, checkedAt time.Time
	// fleeting says that it may not hold beyond the open transaction.
	fleeting bool
}

type knownPlan struct {
	planner.Plan
	// weighed says that it also rests on answers about one run, such as estimates, which no recheck covers.
	weighed bool
}

// refresh drops knowledge that may be stale.
func (r *run) refresh(ctx context.Context) error {
	// An earlier statement of a pipeline may yet run DDL. The directory lacks any function that the open transaction has made.
	if (r.link.Directory().Defines || r.defined) && r.conn.Busy() {
		if err := r.conn.Drain(ctx); err != nil {
			return err
		}
	}
	r.heedDDL()
	directory, now := r.link.Directory(), time.Now()
	holds := r.known.directory == directory && now.Sub(r.known.begunAt) < knowledgeLifetime && (!r.known.fleeting || r.conn.InBlock())
	if holds && (directory.SwitchesNames || r.defined || r.holdsSwitch || now.Sub(r.known.checkedAt) >= recheckInterval) {
		// A recheck takes a snapshot, which only a query is sure to do anyway.
		if holds = r.sketch.IsOneQuery() && r.known.Session != nil && !r.mayBeElsewhere; holds {
			var err error
			if holds, err = r.recheck(ctx); err != nil {
				return err
			}
		}
		maps.DeleteFunc(r.known.plans, func(_ string, plan knownPlan) bool { return plan.weighed })
		r.known.checkedAt = now
	}
	if !holds {
		r.known = knowledge{
			Facts: catalog.Facts{Relations: map[catalog.Name]*catalog.Relation{}, Routines: map[string]catalog.Routine{}},
			plans: map[string]knownPlan{}, directory: directory, begunAt: now, checkedAt: now, fleeting: r.unsettled,
		}
		r.conn.ForgetKept()
	}
	return nil
}

// recheck reports whether every standing is as it was surveyed.
func (r *run) recheck(ctx context.Context) (bool, error) {
	var relations catalog.Row
	surveyed := []string{r.known.Session.Standing}
	for _, relation := range r.known.Relations {
		if relation != nil {
			relations, surveyed = append(relations, catalog.Value{Text: strconv.Itoa(int(relation.OID))}), append(surveyed, relation.Standing)
		}
	}
	var standings []string
	err := r.queryJSON(ctx, wire.Call{SQL: catalog.StandingsQuery, Args: []string{relations.Array()}, Keep: r.mayKeep()}, &standings)
	return slices.Equal(standings, surveyed), err
}

// mayKeep reports whether statements that Postgres keeps for us are sure to be there when they are next used.
func (r *run) mayKeep() bool {
	return !r.unsettled && r.known.directory != nil && len(r.known.directory.Names) > 0 && !r.known.directory.Deallocates
}

func (k *knowledge) remember(key string, plan knownPlan) {
	if len(k.plans) >= maxPlans {
		clear(k.plans)
	}
	if k.plans != nil && len(key) <= maxReusedBytes {
		k.plans[key] = plan
	}
}
