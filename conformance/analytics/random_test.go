package analytics

import (
	"flag"
	"regexp"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/hybridproxy/hybridproxy/conformance/analytics/querygen"
	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
)

var (
	seed    = flag.Uint64("seed", 1, "the seed of the random queries")
	queries = flag.Int("queries", 0, "how many random queries to run on each engine, if not the usual number")
	holding = flag.String("holding", "", "run only those of the random queries that this regular expression matches")
)

const (
	// Trino's cost is mostly by the statement, so there a statement holds this many queries.
	queriesPerBatch  = 10
	queriesPerReport = 250
)

func TestRandomQueries(t *testing.T) {
	coldStudy(t, querygen.Schema).eachEngine(t, func(r *reader) {
		total := rig.Size(map[rig.Engine]int{rig.Embedded: 300, rig.Trino: 40}[r.engine], 10_000)
		if *queries > 0 {
			total = *queries
		}
		generator, tally := querygen.New(*seed), map[route]int{}
		if r.engine == rig.Embedded {
			generator.Foreign = 15
		}
		wanted, tried := regexp.MustCompile(*holding), 0
		for done := 0; done < total; {
			round := make([]querygen.Query, min(total-done, queriesPerReport))
			for i := range round {
				round[i] = generator.Next()
			}
			done += len(round)
			round = slices.DeleteFunc(round, func(query querygen.Query) bool { return !wanted.MatchString(query.SQL) })
			r.tryAll(round, tally)
			tried += len(round)
			r.Logf("%d queries from seed %d: %v", done, *seed, tally)
		}
		assert.Greater(r, tally[onEngine], tried*3/4)
	})
}

func (r *reader) tryAll(queries []querygen.Query, tally map[route]int) {
	if r.engine == rig.Embedded {
		for _, query := range queries {
			tally[r.tryAlone(query.SQL)]++
		}
		return
	}
	for batch := range slices.Chunk(queries, queriesPerBatch) {
		r.tryTogether(batch, tally)
	}
}

func (r *reader) tryAlone(sql string) route {
	took, _ := r.tryLake(sql)
	if took == refused {
		r.route("auto")
		took, _ = r.explain(sql)
		r.route("lake")
	}
	return took
}

// tryTogether leaves out the queries that would have the whole batch refused.
func (r *reader) tryTogether(batch []querygen.Query, tally map[route]int) {
	var accepted []querygen.Query
	for _, query := range batch {
		if r.proxy.Run("EXPLAIN "+querygen.Together([]querygen.Query{query})).Err == nil {
			accepted = append(accepted, query)
		} else {
			tally[r.tryAlone(query.SQL)]++
		}
	}
	r.bisect(accepted, tally)
}

// bisect counts a batch only if it all ran on the engine and matched. Otherwise it tries each half.
func (r *reader) bisect(batch []querygen.Query, tally map[route]int) {
	if len(batch) <= 1 {
		for _, query := range batch {
			tally[r.tryAlone(query.SQL)]++
		}
		return
	}
	sql := querygen.Together(batch)
	got, gaveUp := r.play(rig.Step{SQL: sql})
	want := r.oracle.Run(sql)
	if got.Err == nil && !gaveUp && got.Trace(false) == want.Trace(false) {
		tally[onEngine] += len(batch)
		return
	}
	failedBefore := r.Failed()
	r.bisect(batch[:len(batch)/2], tally)
	r.bisect(batch[len(batch)/2:], tally)
	if got.Err == nil && !failedBefore && !r.Failed() {
		assert.Equal(r, want.Trace(false), got.Trace(false), "queries that match alone differ together: %s", sql)
	}
}
