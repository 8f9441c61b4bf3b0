package executor

import (
	"bytes"
	"encoding/json"
	"slices"

	"github.com/hybridproxy/hybridproxy/planner"
)

// explainRows returns what adds the route to Postgres's answer to an EXPLAIN, or nil if there is nothing to add.
func explainRows(plan planner.Plan) func(row [][]byte) [][][]byte {
	switch plan.Explain {
	case "text":
		first := true
		return func(row [][]byte) (rows [][][]byte) {
			if first {
				for _, line := range plan.Lines() {
					rows = append(rows, [][]byte{[]byte(line)})
				}
			}
			first = false
			return append(rows, row)
		}
	case "json":
		return func(row [][]byte) [][][]byte {
			route, _ := json.Marshal(plan.Lines()) // It is a list of strings.
			before, after, _ := bytes.Cut(row[0], []byte("{"))
			return [][][]byte{{slices.Concat(before, []byte("{\n    \"Hybrid\": "), route, []byte(","), after)}}
		}
	}
	return nil
}
