package experiment

import (
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"sync"
	"time"

	_ "github.com/trinodb/trino-go-client/trino" // the driver

	"github.com/hybridproxy/hybridproxy/internal/bench/load"
	"github.com/hybridproxy/hybridproxy/internal/bench/result"
	"github.com/hybridproxy/hybridproxy/internal/lake"
)

// findTrino returns the URL of a Trino, with a catalog for the site's lake, or nil.
func (t *trial) findTrino() *url.URL {
	if t.Site.Trino == "" {
		t.lacks("Trino", "give --trino URL")
		return nil
	}
	server, err := url.Parse(t.Site.Trino)
	if err != nil || server.Host == "" {
		t.fail(errors.New("--trino is not a URL; give http://HOST:PORT"))
		return nil
	}
	if server.User == nil {
		server.User = url.User("bench")
	}
	catalog := server.Query().Get("catalog")
	if t.site.Trino == "" {
		catalog = t.addCatalog(server)
	} else if catalog == "" {
		catalog = lake.CatalogName
	}
	return withParameter(server, "catalog", catalog)
}

// addCatalog sets a server up for the private Postgres, which needs its catalog.management to be dynamic.
func (t *trial) addCatalog(server *url.URL) (name string) {
	t.scoped(func() { t.openLake() }) // That creates the catalog's tables, which Trino looks for at once.
	properties, err := lake.TrinoProperties(t.site.Postgres, t.site.Warehouse, "")
	t.ok(err)
	var settings []string
	for line := range strings.Lines(properties) {
		if name, value, _ := strings.Cut(strings.TrimSpace(line), "="); name != "connector.name" {
			settings = append(settings, fmt.Sprintf("%q = %s", name, quote(value)))
		}
	}
	trino, name := t.openSQL("trino", server.String()), "bench_"+strings.ToLower(rand.Text())
	if t.execSQL(trino, fmt.Sprintf("CREATE CATALOG %s USING iceberg WITH (%s)", name, strings.Join(settings, ", "))); t.ok(nil) {
		t.undo.add(func() { _, _ = trino.Exec("DROP CATALOG " + name) })
	}
	return name
}

func withParameter(address *url.URL, name, value string) *url.URL {
	changed, parameters := *address, address.Query()
	parameters.Set(name, value)
	changed.RawQuery = parameters.Encode()
	return &changed
}

func through(trino *url.URL) serving {
	return serving{env: []string{"HYBRIDPROXY_TRINO=" + trino.String()}}
}

func insertThroughTrino(t *trial) {
	server := t.findTrino()
	if server == nil {
		return
	}
	t.serve(through(server))
	hybrid, clients := t.events(proxied), t.clients(50)
	trino := t.openSQL("trino", withParameter(server, "schema", hybrid.name).String())
	if t.execSQL(trino, "CREATE SCHEMA "+hybrid.name); t.ok(nil) {
		t.undo.add(func() { _, _ = trino.Exec("DROP SCHEMA " + hybrid.name) })
	}
	contenders := []*contender{t.writers(result.Hybrid, clients, t.inserts(), planFor(clients, t.Duration), hybrid)}
	for _, rows := range t.InFlight {
		contenders = append(contenders, t.batcher(trino, planFor(rows, t.Duration)))
	}
	t.compare(t.group("Inserts, against a batcher of INSERT … VALUES", "", "rows in flight"), contenders...)
}

// A batch is the rows of one INSERT. Its err is set before done is closed.
type batch struct {
	rows []string
	done chan struct{}
	err  error
}

// batcher gathers its clients' rows, and every 100 ms sends them straight to Trino unless its last statement still
// runs. Each client waits for its row's commit. Each run has a new table with no keys, which is where it is fastest.
func (t *trial) batcher(trino *sql.DB, plan load.Plan) *contender {
	return contend(result.Trino, plan.Clients, func() load.Sample {
		t.execSQL(trino, "CREATE TABLE events (id bigint, reference varchar, account integer, amount decimal(12, 2), note varchar)")
		defer t.execSQL(trino, "DROP TABLE events")
		var mu sync.Mutex
		open, ended := &batch{done: make(chan struct{})}, make(chan load.Sample)
		go func() {
			ended <- load.Run(t.ctx, plan, func(context.Context, int) error {
				event := t.newEvent()
				row := fmt.Sprintf("(%s,'%s',%s,%s,'%s')", anys(event)...)
				mu.Lock()
				joined := open
				joined.rows = append(joined.rows, row)
				mu.Unlock()
				<-joined.done
				return joined.err
			})
		}()
		const interval, regroup = 100 * ms, 10 * ms
		for due := time.Now().Add(interval); ; {
			// The pause lets the clients that were just answered join, so that a late batch is not a small one.
			select {
			case sample := <-ended:
				return sample
			case <-time.After(max(time.Until(due), regroup)):
			}
			mu.Lock()
			full := open
			open, due = &batch{done: make(chan struct{})}, time.Now().Add(interval)
			mu.Unlock()
			if len(full.rows) > 0 {
				_, full.err = trino.ExecContext(t.ctx, "INSERT INTO events VALUES "+strings.Join(full.rows, ","))
			}
			close(full.done)
		}
	})
}
