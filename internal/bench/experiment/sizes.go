package experiment

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"
)

// Sizes say how large and how long the measurements are. The fields are flags, and a zero stands for the preset's value.
type Sizes struct {
	Repeats        int             `name:"repeats" placeholder:"N" help:"Runs of each figure (3)."`
	Duration       time.Duration   `name:"duration" placeholder:"DURATION" help:"Length of a run for a target, after a warm-up of a fifth of it (10s)."`
	PointDuration  time.Duration   `name:"point-duration" placeholder:"DURATION" help:"The same for each point of a sweep (4s)."`
	MaxClients     int             `name:"max-clients" placeholder:"N" help:"Caps the numbers of clients that a method states (64)."`
	Writers        []int           `name:"writers" placeholder:"N" help:"The sweep of writers (1,4,16,64)."`
	FlushIntervals []time.Duration `name:"flush-intervals" placeholder:"DURATION" help:"The sweep of flush intervals (100ms,500ms,2s)."`
	Databases      []int           `name:"databases" placeholder:"N" help:"The sweep of databases (1,4,16,32)."`
	Herd           []int           `name:"herd" placeholder:"N" help:"The sweep of readers that start at once (1,10,30,100,300,1000)."`
	InFlight       []int           `name:"in-flight" placeholder:"N" help:"Rows in flight that the batcher for Trino tries (50,500,2000,8000)."`
	SeedRows       int             `name:"seed-rows" placeholder:"N" help:"Cold rows in a table before inserts are timed (100000)."`
	Rows           int             `name:"rows" placeholder:"N" help:"Rows for loading, cold reads and memory (10000000)."`
	Keys           int             `name:"keys" placeholder:"N" help:"Rows that a new proxy is asked for (300)."`
	Columns        []int           `name:"columns" placeholder:"N" help:"Widths of the table of balances (10,50,100)."`
	Histories      []int           `name:"histories" placeholder:"N" help:"Its histories, in operations (0,100000,1000000,10000000)."`
	PgbenchScale   int             `name:"pgbench-scale" placeholder:"N" help:"The scale of pgbench (10)."`
	Warehouses     int             `name:"tpcc-warehouses" placeholder:"N" help:"The warehouses of TPC-C (4)."`
	TPCHScale      float64         `name:"tpch-scale" placeholder:"N" help:"The scale of TPC-H (1)."`
}

const ms = time.Millisecond

var (
	statedSizes = Sizes{
		Repeats: 3, Duration: 10 * time.Second, PointDuration: 4 * time.Second, MaxClients: 64,
		Writers: []int{1, 4, 16, 64}, FlushIntervals: []time.Duration{100 * ms, 500 * ms, 2000 * ms}, Databases: []int{1, 4, 16, 32},
		Herd: []int{1, 10, 30, 100, 300, 1000}, InFlight: []int{50, 500, 2000, 8000},
		SeedRows: 100_000, Rows: 10_000_000, Keys: 300, Columns: []int{10, 50, 100}, Histories: []int{0, 100_000, 1_000_000, 10_000_000},
		PgbenchScale: 10, Warehouses: 4, TPCHScale: 1,
	}
	quickSizes = Sizes{
		Repeats: 1, Duration: 100 * ms, PointDuration: 50 * ms, MaxClients: 2,
		Writers: []int{1, 2}, FlushIntervals: []time.Duration{20 * ms, 50 * ms}, Databases: []int{1, 2},
		Herd: []int{1, 4}, InFlight: []int{2, 20},
		SeedRows: 200, Rows: 2000, Keys: 10, Columns: []int{10}, Histories: []int{0, 800},
		PgbenchScale: 1, Warehouses: 1, TPCHScale: 0.01,
	}
)

// A size is one field of Sizes.
type size struct {
	flag  string
	value reflect.Value
}

func (s *Sizes) list() (sizes []size) {
	for field, value := range reflect.ValueOf(s).Elem().Fields() {
		sizes = append(sizes, size{field.Tag.Get("name"), value})
	}
	return sizes
}

// numbers returns a sweep's values, or a single one.
func (s size) numbers() (numbers []float64) {
	number := func(value reflect.Value) float64 { return value.Convert(reflect.TypeFor[float64]()).Float() }
	if s.value.Kind() != reflect.Slice {
		return []float64{number(s.value)}
	}
	for _, value := range s.value.Seq2() {
		numbers = append(numbers, number(value))
	}
	return numbers
}

func (s size) String() string {
	return strings.ReplaceAll(strings.Trim(fmt.Sprint(s.value), "[]"), " ", ",")
}

// settle fills what the user left out from a preset, and checks the rest.
func (s *Sizes) settle(preset Sizes) error {
	least := map[string]float64{"columns": ledgerColumns, "rows": 10, "tpch-scale": 0.01} // A smaller scale repeats keys.
	for i, size := range s.list() {
		if size.value.IsZero() || len(size.numbers()) == 0 {
			size.value.Set(preset.list()[i].value)
		}
		numbers := size.numbers()
		switch first := numbers[0]; {
		case !slices.IsSorted(numbers):
			return fmt.Errorf("--%s must be in rising order", size.flag)
		case first < 0 && least[size.flag] == 0:
			return fmt.Errorf("--%s cannot be negative", size.flag)
		case first < least[size.flag]:
			return fmt.Errorf("--%s must be at least %g", size.flag, least[size.flag])
		case first == 0 && (size.flag != "histories" || slices.Max(numbers) == 0):
			return fmt.Errorf("--%s must be above zero", size.flag)
		}
	}
	return nil
}

func (s *Sizes) byFlag() map[string]string {
	values := map[string]string{}
	for _, size := range s.list() {
		values[size.flag] = size.String()
	}
	return values
}

// belowStated describes those of the named sizes that are smaller than the stated ones, or sweep fewer points.
func (s *Sizes) belowStated(flags []string) (reduced []string) {
	for i, size := range s.list() {
		stated := statedSizes.list()[i]
		ours, theirs := size.numbers(), stated.numbers()
		if slices.Contains(flags, size.flag) && (slices.Max(ours) < slices.Max(theirs) || len(ours) < len(theirs)) {
			reduced = append(reduced, fmt.Sprintf("--%s %s, not %s", size.flag, size, stated))
		}
	}
	return reduced
}
