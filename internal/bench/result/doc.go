// Package result is what a benchmark run writes as JSON, and what follows from it: the targets met, the verdict for a
// workload and the projection. It measures nothing. Of this module it imports only load.
package result
