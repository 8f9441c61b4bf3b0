package catalog

// A Table is a hybrid table as one Postgres snapshot sees it.
type Table struct {
	// ID is unique in the database and never reused. It outlives renames.
	ID       int64  `json:"id"`
	Database string `json:"database"`
	Schema   string `json:"schema"`
	Name     string `json:"name"`
	// Columns are in the order of a Row's values.
	Columns []Column `json:"columns"`
	// Key holds the primary key's positions in Columns. It is empty without one.
	Key []int `json:"key"`
	// SortBy holds the positions by which the lake's files are sorted, if not by the key.
	SortBy      []int            `json:"sort_by"`
	PartitionBy []PartitionField `json:"partition_by"`
}

// A PartitionField is an Iceberg transform, such as "day" or "bucket[16]", of the column at a position.
type PartitionField struct {
	Column    int    `json:"column"`
	Transform string `json:"transform"`
}

// A Column is one column of a hybrid table.
type Column struct {
	// Number is Postgres's, which outlives renames. It is 0 for a column of the proxy's own.
	Number int    `json:"number"`
	Name   string `json:"name"`
	// LakeName is the column's name in Iceberg: lower case, and unique in its table.
	LakeName string `json:"-"`
	// Type is the column's type, or the base type of its domain.
	Type      Type      `json:"type"`
	Collation Collation `json:"collation"`
	// Irregular says that some row holds a value which the column's Iceberg type cannot, such as an infinite date.
	// An engine sees NULL in its place, so it must not compute with the column.
	Irregular bool `json:"-"`
}

// A Collation says how far an engine, which compares text by its UTF-8 bytes, agrees with Postgres.
type Collation string

// The collations, from the most that an engine may do to the least. A type that is not text has none of them.
const (
	OrdersByBytes  Collation = "orders"
	EquatesByBytes Collation = "equates"
	Inexact        Collation = "inexact"
)
