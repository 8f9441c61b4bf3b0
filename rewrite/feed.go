package rewrite

import "strconv"

// InputName is the name by which a Scan's SQL reads its i-th input.
func InputName(i int) string { return "hybrid_input_" + strconv.Itoa(i) }

// FeedName is the name by which Postgres reads the rows of the i-th Scan. The relation has one column, "fields",
// a text array with an element for each of the Scan's columns, and its rows are in the engine's order.
func FeedName(i int) string { return "hybrid_feed_" + strconv.Itoa(i) }
